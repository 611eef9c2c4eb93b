package walk

import (
	"regexp"
	"strings"
	"time"

	"github.com/locus-sdn/locus/testbed/internal/emulator"
)

func init() {
	moves = append(moves, moves[0])
	moves[len(moves)-1].weight, moves[len(moves)-1].make = 4, (*walk).changeSessions
	landmarks = append(landmarks, "a gateway's BFD ports")
}

var addsPort = regexp.MustCompile(`add-port \S+ (\S+)`)

// changeSessions makes the BFD ports that the doctor asks for, and may then take one down or away.
func (w *walk) changeSessions() {
	w.describe("the gateway's BFD ports are made")
	var made [][2]string
	// The doctor's time varies, and all later steps would fall differently among the server's timers.
	done := time.Now().Add(5 * time.Second)
	findings := list[struct{ Subject, Problem, Fix string }](w.world, "/v1/doctor")
	pass(time.Until(done))
	for _, finding := range findings {
		if name := strings.TrimPrefix(finding.Subject, "switch "); strings.Contains(finding.Problem, "lacks BFD ports") {
			for _, command := range addsPort.FindAllStringSubmatch(finding.Fix, -1) {
				w.node(name).Plug(command[1])
				made = append(made, [2]string{name, command[1]})
				pass(moment)
			}
		}
	}
	if len(made) == 0 {
		return
	}
	w.reached["a gateway's BFD ports"]++
	w.verify()
	port, state := oneOf(w, made...), oneOf(w, emulator.Up, emulator.Up, emulator.Down, emulator.Absent)
	w.describe("port %s of %s is %s", port[1], port[0], state)
	w.node(port[0]).SetPort(port[1], state)
}
