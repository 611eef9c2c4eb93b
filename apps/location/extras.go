package location

import "encoding/json"

// mostExtras bounds the distinct Extras that are kept for sharing.
const mostExtras = 4096

// extras lets VMs with equal Extras share one. Its keys are their stored form.
type extras map[string]*Extra

func (e extras) keep(stored []byte, extra *Extra) {
	if len(e) >= mostExtras {
		clear(e)
	}
	e[string(stored)] = extra
}

// share returns an Extra that equals extra, which must not change afterwards.
func (e extras) share(extra *Extra) *Extra {
	if extra == noExtra || extra.Destination != nil {
		return extra
	}
	stored, err := json.Marshal(extra)
	if err != nil {
		return extra // Storing it reports that.
	}
	if e[string(stored)] == nil {
		e.keep(stored, extra)
	}
	return e[string(stored)]
}

func (e extras) decode(stored []byte) (*Extra, error) {
	if e[string(stored)] == nil {
		extra := new(Extra)
		if err := json.Unmarshal(stored, extra); err != nil {
			return nil, err
		}
		e.keep(stored, extra)
	}
	return e[string(stored)], nil
}
