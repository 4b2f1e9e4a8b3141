package conformance

import (
	"fmt"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/conformance/internal/rig"
	"github.com/tsink/tsink-go/tsink"
)

// A scenario is a list of steps, each of which the engine and the model take together.
func Example() {
	r := rig.New(rig.Config{Precision: tsink.Second, Start: time.Unix(1000, 0)}, rig.Tuning{})
	defer r.Abandon()
	err := r.Run(
		rig.Open{},
		rig.Write{Rows: []tsink.Row{{Metric: "door", Timestamp: 900, Value: tsink.String("open")}}},
		rig.Flush{},
		rig.Write{Rows: []tsink.Row{{Metric: "door", Timestamp: 900, Value: tsink.String("shut")}}},
		rig.Crash{Mode: vfs.LoseUnsynced},
		rig.Read{},
		rig.Verify{},
	)
	fmt.Println(len(r.Want()), "series; error:", err)
	// Output: 1 series; error: <nil>
}
