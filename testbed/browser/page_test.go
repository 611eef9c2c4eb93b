package browser

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/locus-sdn/locus/testbed/internal/lab"
	"github.com/locus-sdn/locus/testbed/internal/labtest"
)

var screenshots = flag.String("screenshots", "", "a directory in which to save what the browser shows")

var check = labtest.Check

// page is a tab of Chromium. Its methods wait for what they need, and end the test if it does not come.
type page struct {
	t   *testing.T
	ctx context.Context
}

// newPage starts Chromium in the lab's namespace, where it can reach only the lab's loopback.
func newPage(t *testing.T, l *lab.Lab) page {
	chromium, err := exec.LookPath("chromium")
	check(t, err)
	nsenter, err := exec.LookPath("nsenter")
	check(t, err)
	options := append(slices.Clone(chromedp.DefaultExecAllocatorOptions[:]),
		chromedp.ExecPath(chromium), chromedp.DisableGPU, chromedp.Flag("no-sandbox", os.Geteuid() == 0),
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true), chromedp.Flag("no-proxy-server", true),
		chromedp.ModifyCmdFunc(func(cmd *exec.Cmd) {
			cmd.Path, cmd.Args = nsenter, append([]string{nsenter, "--net=" + l.NS.Path()}, cmd.Args...)
			cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
		}))
	allocator, stop := chromedp.NewExecAllocator(context.Background(), options...)
	t.Cleanup(stop)
	ctx, closeTab := chromedp.NewContext(allocator)
	t.Cleanup(closeTab)
	check(t, chromedp.Do(ctx, chromedp.EmulateViewport(1440, 860)))
	return page{t, ctx}
}

func (p page) run(name string, test func(*testing.T, page)) {
	p.t.Run(name, func(t *testing.T) {
		p := page{t, p.ctx}
		defer func() {
			if t.Failed() {
				text, _ := evaluate[string](p, "document.body.innerText")
				t.Logf("the page shows:\n%.3000s", text)
			}
		}()
		test(t, p)
		p.until("faults.length === 0 || faults.join()")
	})
}

func (p page) do(steps ...chromedp.Action[chromedp.Void]) {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.ctx, 2*lab.Patience)
	defer cancel()
	check(p.t, chromedp.Do(ctx, steps...))
}

func evaluate[T any](p page, script string) (T, error) {
	ctx, cancel := context.WithTimeout(p.ctx, lab.Patience)
	defer cancel()
	return chromedp.Run(ctx, chromedp.Evaluate[T](script))
}

// open loads the page, and from then on gathers its errors in faults.
func (p page) open(host string) {
	p.t.Helper()
	p.do(chromedp.Navigate("http://"+host+"/"), chromedp.Evaluate[chromedp.Void](`window.faults = [];
		for (const type of ['error', 'unhandledrejection', 'securitypolicyviolation'])
			addEventListener(type, e => faults.push(e.message ?? e.reason?.stack ?? e.violatedDirective))`))
}

// until waits for a script to give true. Each %s in it stands for one of the values, as a literal.
func (p page) until(script string, values ...any) {
	p.t.Helper()
	literals := make([]any, len(values))
	for i, value := range values {
		literal, err := json.Marshal(value)
		check(p.t, err)
		literals[i] = literal
	}
	script = fmt.Sprintf(script, literals...)
	labtest.Eventually(p.t, func() error {
		got, err := evaluate[any](p, script)
		if err == nil && got != true {
			err = fmt.Errorf("%s\ngave %.600s", script, fmt.Sprint(got))
		}
		return err
	})
}

// shows waits for an element that contains the text.
func (p page) shows(selector, text string) {
	p.t.Helper()
	p.until("(all => all.some(s => s.includes(%s)) || all)([...document.querySelectorAll(%s)].map(e => e.textContent))", text, selector)
}

func (p page) counts(selector string, n int) {
	p.t.Helper()
	p.until("(n => n === %s || n)(document.querySelectorAll(%s).length)", n, selector)
}

// click uses the mouse, so it fails if something covers the element. The page may shift
// between aiming and clicking, as a part of it loads. That click is swallowed, and made again.
func (p page) click(selector string) {
	p.t.Helper()
	labtest.Eventually(p.t, func() error {
		p.until(`(selector => {
			const e = document.querySelector(selector);
			if (!e || e.disabled) return false;
			e.scrollIntoView({block: 'nearest'});
			const box = e.getClientRects()[0];
			window.aim = [box.x + box.width / 2, box.y + box.height / 2];
			window.hit = false;
			removeEventListener('click', window.judge, true);
			addEventListener('click', window.judge = event => {
				if (window.hit = !!event.target.closest(selector)) return;
				event.preventDefault();
				event.stopPropagation();
			}, {capture: true, once: true});
			return e.contains(document.elementFromPoint(...aim));
		})(%s)`, selector)
		aim, err := evaluate[[2]float64](p, "aim")
		check(p.t, err)
		p.do(chromedp.MouseClickXY(aim[0], aim[1]))
		if hit, err := evaluate[bool](p, "hit"); err != nil || !hit {
			return errors.Join(err, fmt.Errorf("the click missed %s", selector))
		}
		return nil
	})
}

// fill pastes text into a field.
func (p page) fill(selector, text string) {
	p.t.Helper()
	p.until("(e => !!e && (e.value = %s, e.dispatchEvent(new Event('input', {bubbles: true})), e.dispatchEvent(new Event('change'))))(document.querySelector(%s))", text, selector)
}

// submit fills in a form's fields, which are pairs of name and value, and presses its button.
func (p page) submit(form string, fields ...string) {
	p.t.Helper()
	for pair := range slices.Chunk(fields, 2) {
		p.fill(fmt.Sprintf("%s [name=%s]", form, pair[0]), pair[1])
	}
	p.click(form + " [type=submit]")
}

// find searches for a VM, and opens it.
func (p page) find(query, name string) {
	p.t.Helper()
	p.fill("#search", query)
	p.until("new URLSearchParams(location.hash).get('q') === %s && document.querySelector('nav .current')?.dataset.view === 'search'", query)
	p.counts(".vms tbody tr", 1)
	p.shows(".vms td a", name)
	p.click(".vms td a")
	p.shows("#panel h2", name)
}

func node(name string) string {
	return fmt.Sprintf(`.node[data-name="%s"]`, strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(name))
}

// tidy waits until no switch overlaps another, and all are in view.
func (p page) tidy() {
	p.t.Helper()
	p.until(`(() => {
		const view = document.getElementById('topology').getBoundingClientRect();
		const boxes = [...document.querySelectorAll('.node rect')].map(e => e.getBoundingClientRect());
		return boxes.every((a, i) => a.width > 0 && a.left >= view.left && a.right <= view.right && a.top >= view.top && a.bottom <= view.bottom &&
			boxes.slice(0, i).every(b => a.right <= b.left || b.right <= a.left || a.bottom <= b.top || b.bottom <= a.top));
	})()`)
}

func (p page) screenshot(name string) {
	p.t.Helper()
	if *screenshots == "" {
		return
	}
	picture, err := chromedp.Run(p.ctx, chromedp.CaptureScreenshot())
	check(p.t, err)
	check(p.t, os.WriteFile(filepath.Join(*screenshots, name+".png"), picture, 0o644))
}
