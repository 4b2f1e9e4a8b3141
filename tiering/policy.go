package tiering

import (
	"fmt"
	"math"

	"github.com/tsink/tsink-go/segfmt"
)

// Tier is where a segment is kept.
type Tier uint8

// The tiers, in the order in which a segment passes through them.
const (
	Hot  Tier = iota // on the local disk; a copy in a bucket is a mirror
	Warm             // in the first bucket
	Cold             // in the second bucket, if there is one
	tierCount
)

// String returns the tier's name, which is also the prefix of its objects.
func (t Tier) String() string {
	if t >= tierCount {
		return fmt.Sprintf("tier %d", t)
	}
	return [...]string{"hot", "warm", "cold"}[t]
}

// Policy assigns tiers by age. Its fields count in the unit of the timestamps.
type Policy struct {
	Now int64
	// The ages at which points are due for a tier; 0 is never.
	WarmAfter, ColdAfter int64
}

// Action is what a segment needs next.
type Action struct {
	// To is the tier in which it belongs. A segment never moves back.
	To Tier
	// Split asks for a rewrite into the points before At and the rest.
	Split bool
	At    int64
}

// Plan returns what is due for a segment that is in the given tier. A segment moves
// when its newest point is due. A hot one that newer points hold back is split once
// its oldest is overdue by a quarter, so that the pieces are not tiny.
func (p Policy) Plan(m *segfmt.Manifest, in Tier) Action {
	a := Action{To: in}
	for i, age := range [...]int64{p.WarmAfter, p.ColdAfter} {
		switch due := before(p.Now, age); {
		case age <= 0:
		case m.MaxTime < due:
			a.To = max(a.To, Warm+Tier(i))
		case in == Hot && !a.Split && m.MinTime < before(due, age/4):
			a.Split, a.At = true, due
		}
	}
	return a
}

func before(t, age int64) int64 {
	if age > 0 && t < math.MinInt64+age {
		return math.MinInt64
	}
	return t - age
}
