package location

import (
	"slices"
	"testing"
	"time"
)

func TestVacanciesDue(t *testing.T) {
	d := &Directory{ending: map[int64]map[*Vacancy]bool{}, vacated: map[Prefix][]*Vacancy{}, left: map[string][]*Vacancy{}}
	vacancies := []*Vacancy{{VM: "deleted"}, {VM: "due", Until: 5400}, {VM: "in the same second", Until: 5600}, {VM: "later", Until: 9000}, {VM: "released", Until: 100}}
	for _, v := range vacancies {
		d.indexVacancy(v, true)
	}
	d.indexVacancy(vacancies[4], false)
	if due := slices.SortedFunc(d.VacanciesDue(time.UnixMilli(5500)), compareVacancies); !slices.Equal(due, vacancies[:2]) {
		t.Errorf("got %v", due)
	}
}
