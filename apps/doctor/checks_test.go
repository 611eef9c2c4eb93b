package doctor

import (
	"testing"

	"github.com/locus-sdn/locus/apps/rest/api"
)

func TestTooOld(t *testing.T) {
	for version, want := range map[string]bool{"2.13.8": true, "2.16.90": true, "2.17.0": false, "3.1.0": false, "None": false} {
		if got := tooOld(version); got != want {
			t.Errorf("%s: got %v, want %v", version, got, want)
		}
	}
}

func TestNamesStayWordsInAFix(t *testing.T) {
	var r report
	r.Add(api.SeverityError, "", "", "run: locus vm show %s", "a'; reboot #")
	r.addAdvice(api.SeverityError, "", "100% wrong; run: fix 100%", "")
	if got, want := r.List()[0].Fix, `run: locus vm show 'a'\''; reboot #'`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	if got := r.List()[1]; got.Problem != "100% wrong" || got.Fix != "run: fix 100%" {
		t.Errorf("got %+v", got)
	}
}
