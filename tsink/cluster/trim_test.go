package cluster

import (
	"testing"
	"time"
)

func TestOnlyALiveServerThatNeverGainsHasALogReplaced(t *testing.T) {
	for name, c := range map[string]struct {
		lags        []uint64 // one every four seconds; 0 is current
		alive, want bool
	}{
		"stuck":             {[]uint64{5, 5, 9, 20}, true, true},
		"stuck but briefly": {[]uint64{5, 5, 9}, true, false},
		"catching up":       {[]uint64{90, 70, 50, 30}, true, false},
		"current between":   {[]uint64{5, 0, 9, 20}, true, false},
		"dead":              {[]uint64{5, 5, 9, 20}, false, false},
	} {
		var u maintenance
		var got bool
		for i, lag := range c.lags {
			behind := map[string]uint64{}
			if lag > 0 {
				behind["n1"] = lag
			}
			got = u.stalled(behind, func(string) bool { return c.alive }, time.Unix(4*int64(i), 0))
		}
		if got != c.want {
			t.Errorf("%s: %t", name, got)
		}
	}
}
