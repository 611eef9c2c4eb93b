package simulate

import (
	"bufio"
	"fmt"
	"html"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/locus-sdn/locus/testbed/sim"
)

// The plot is four panels under a title and a legend. Sizes are in pixels.
const (
	panelWidth, panelHeight = 440, 290
	frameLeft, frameTop     = 62, 30
	frameWidth, frameHeight = 350, 210
	headHeight              = 64
	legendStep              = 102
)

// pens tell the policies apart, also without color and where lines coincide.
var pens = []struct{ color, dashes string }{
	{"#0072b2", "none"}, {"#009e73", "8 4"}, {"#d55e00", "none"}, {"#cc79a7", "8 4"},
	{"#000000", "2 4"}, {"#e69f00", "10 3 2 3"}, {"#56b4e9", "4 6"}, {"#999999", "none"},
}

type panel struct {
	title string
	value func(sim.Result) float64
	// percent is a linear axis from 0 to 100. The others are logarithmic.
	percent bool
}

var panels = []panel{
	{"Message load, per second", func(r sim.Result) float64 { return r.Messages }, false},
	{"Hit rate, %", func(r sim.Result) float64 { return 100 * r.HitRate }, true},
	{"Occupancy, mean entries a switch", func(r sim.Result) float64 { return r.Occupancy }, false},
	{"Update rate, entries per second", func(r sim.Result) float64 { return r.Updates }, false},
}

// WriteSVG plots results, which are in order of capacity, against capacity.
func WriteSVG(w io.Writer, title string, results []sim.Result) error {
	out := bufio.NewWriter(w)
	fmt.Fprintf(out, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" font-family="sans-serif" font-size="12">`+"\n",
		2*panelWidth, headHeight+2*panelHeight)
	fmt.Fprintf(out, "<title>%s</title>\n"+`<rect width="100%%" height="100%%" fill="white"/>`+"\n"+`<text x="%d" y="24" font-size="14">%[1]s</text>`+"\n",
		html.EscapeString(title), frameLeft)
	var policies []string
	for _, r := range results {
		if !slices.Contains(policies, r.Policy) {
			policies = append(policies, r.Policy)
		}
	}
	for i, name := range policies {
		x := frameLeft + i*legendStep
		fmt.Fprintf(out, `<path d="M%d 48h26" %s/><text x="%d" y="52">%s</text>`+"\n", x, stroke(i), x+31, html.EscapeString(name))
	}
	for i, p := range panels {
		fmt.Fprintf(out, `<g transform="translate(%d %d)">`+"\n", i%2*panelWidth+frameLeft, headHeight+i/2*panelHeight+frameTop)
		p.draw(out, policies, results)
		fmt.Fprintln(out, "</g>")
	}
	fmt.Fprintln(out, "</svg>")
	return out.Flush()
}

func stroke(series int) string {
	pen := pens[series%len(pens)]
	return fmt.Sprintf(`fill="none" stroke="%s" stroke-width="2" stroke-dasharray="%s"`, pen.color, pen.dashes)
}

func (p panel) draw(out io.Writer, policies []string, results []sim.Result) {
	x, y := logAxis(results, func(r sim.Result) float64 { return float64(r.Capacity) }), logAxis(results, p.value)
	if p.percent {
		y = axis{ticks: []float64{0, 25, 50, 75, 100}, scale: func(v float64) float64 { return v }}
	}
	fmt.Fprintf(out, `<text y="-10" font-weight="bold">%s</text>`+"\n", p.title)
	fmt.Fprintf(out, `<text x="%d" y="%d" text-anchor="middle">capacity, entries a switch</text>`+"\n", frameWidth/2, frameHeight+36)
	for _, tick := range x.ticks {
		fmt.Fprintf(out, `<path d="M%.1f 0V%d" stroke="#ddd"/><text x="%.1[1]f" y="%[3]d" text-anchor="middle">%s</text>`+"\n",
			frameWidth*x.share(tick), frameHeight, frameHeight+18, label(tick))
	}
	for _, tick := range y.ticks {
		fmt.Fprintf(out, `<path d="M0 %.1fH%d" stroke="#ddd"/><text x="-8" y="%.1[1]f" dy="4" text-anchor="end">%[3]s</text>`+"\n",
			frameHeight*(1-y.share(tick)), frameWidth, label(tick))
	}
	for i, name := range policies {
		var points []string
		for _, r := range results {
			// A logarithmic axis has no place for 0.
			if r.Policy == name && (p.percent || p.value(r) > 0) {
				left, top := frameWidth*x.share(float64(r.Capacity)), frameHeight*(1-y.share(p.value(r)))
				points = append(points, fmt.Sprintf("%.1f,%.1f", left, top))
				fmt.Fprintf(out, `<circle cx="%.1f" cy="%.1f" r="2.5" fill="%s"/>`, left, top, pens[i%len(pens)].color)
			}
		}
		fmt.Fprintf(out, `<polyline points="%s" %s/>`+"\n", strings.Join(points, " "), stroke(i))
	}
}

type axis struct {
	ticks []float64
	scale func(float64) float64
}

// logAxis spans the powers of ten around the positive values.
func logAxis(results []sim.Result, value func(sim.Result) float64) axis {
	var exponents []float64
	for _, r := range results {
		if v := value(r); v > 0 {
			exponents = append(exponents, math.Round(1e6*math.Log10(v))/1e6)
		}
	}
	if len(exponents) == 0 {
		exponents = []float64{0}
	}
	a := axis{scale: math.Log10}
	for e := math.Floor(slices.Min(exponents)); e <= math.Ceil(slices.Max(exponents)) || len(a.ticks) < 2; e++ {
		a.ticks = append(a.ticks, math.Pow10(int(e)))
	}
	return a
}

// share returns how far along the axis a value is, from 0 to 1.
func (a axis) share(v float64) float64 {
	low, high := a.scale(a.ticks[0]), a.scale(a.ticks[len(a.ticks)-1])
	return (a.scale(v) - low) / (high - low)
}

func label(v float64) string {
	var suffix string
	for _, larger := range []string{"k", "M", "G"} {
		if v >= 1000 {
			v, suffix = v/1000, larger
		}
	}
	return strconv.FormatFloat(v, 'g', -1, 64) + suffix
}
