package csv

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/tsink/tsink-go/tsink/ingest/table"
)

// trackedWalls bounds what is remembered to find a repeated hour.
const trackedWalls = 1 << 17

// probes stand for the common rules of summer time, all of which end it in the
// small hours of a Sunday.
var probes = sync.OnceValue(func() (zones []*time.Location) {
	for _, name := range []string{
		"Europe/London", "Europe/Berlin", "Europe/Helsinki", "America/New_York", "America/Mexico_City",
		"Australia/Sydney", "Pacific/Auckland",
	} {
		if zone, err := time.LoadLocation(name); err == nil {
			zones = append(zones, zone)
		}
	}
	return zones
})

// rhythm watches how times without an offset follow each other.
type rhythm struct {
	last           time.Time
	rises, falls   int64
	fine           bool     // some step is under an hour
	twice          sighting // times that the given zone shows twice
	seen           map[wallKey]struct{}
	suspect        sighting // repeats within an hour that some zone shows twice
	usual          int64    // repeats at other such hours of the week
	lastWasSuspect bool
	jumps          [2]sighting // long steps within a suspect hour: back, forward
}

type wallKey struct {
	series uint64
	wall   time.Time
}

func (r *rhythm) add(wall time.Time, zone *time.Location, line int, text string, key func() uint64) {
	step := wall.Sub(r.last)
	switch {
	case r.last.IsZero():
	case step > 0:
		r.rises++
	case step < 0:
		r.falls++
	}
	r.fine = r.fine || step != 0 && step.Abs() < time.Hour
	r.last = wall
	if zone != nil {
		if _, n := table.Instants(wall, zone); n == 2 {
			r.twice.add(line, text)
		}
		return
	}
	wasSuspect := r.lastWasSuspect
	r.lastWasSuspect = false
	if wall.Weekday() != time.Sunday || wall.Hour() > 5 {
		return
	}
	r.lastWasSuspect = slices.ContainsFunc(probes(), func(z *time.Location) bool { _, n := table.Instants(wall, z); return n == 2 })
	if r.lastWasSuspect && wasSuspect && step.Abs() > 30*time.Minute && step.Abs() < time.Hour {
		r.jumps[min(max(step, 0), 1)].add(line, text)
	}
	if r.seen == nil || len(r.seen) >= trackedWalls {
		r.seen = map[wallKey]struct{}{}
	}
	k := wallKey{key(), wall}
	if _, repeated := r.seen[k]; repeated && r.lastWasSuspect {
		r.suspect.add(line, text)
	} else if repeated {
		r.usual++
	}
	r.seen[k] = struct{}{}
}

// trend allows for the steps back between series that follow each other.
func (r *rhythm) trend() int {
	switch {
	case r.rises >= 2*r.falls:
		return 1
	case r.falls >= 2*r.rises:
		return -1
	}
	return 0
}

// clockChange returns a time that gives the file away as being in local time.
// Repeats prove nothing in a file that has them at other hours as well.
func (r *rhythm) clockChange() (sighting, bool) {
	switch {
	case r.suspect.count > r.usual:
		return r.suspect, true
	case r.jumps[0].count > 0 && r.jumps[0].count == r.falls && r.trend() > 0:
		return r.jumps[0], true
	case r.jumps[1].count > 0 && r.jumps[1].count == r.rises && r.trend() < 0:
		return r.jumps[1], true
	}
	return sighting{}, false
}

// passes tells, by the order of each series' rows, which pass through a
// repeated hour a time belongs to.
type passes map[passKey]*pass

type passKey struct {
	series uint64
	change int64 // when the clocks went back
}

type pass struct {
	last   time.Time
	second bool
}

func (p passes) resolve(c *clock, wall time.Time, series func() uint64) (time.Time, error) {
	found, n := table.Instants(wall, c.zone)
	switch n {
	case 0:
		return wall, fmt.Errorf("there is no %s in %v: the clocks skip that hour", wall.Format(time.DateTime), c.zone)
	case 1:
		return found[0], nil
	}
	change, _ := found[1].In(c.zone).ZoneBounds()
	key := passKey{series(), change.Unix()}
	state, unordered := p[key], c.trend == 0
	if state == nil {
		state = &pass{}
		p[key] = state
	} else if step := wall.Compare(state.last) * c.trend; step < 0 || step == 0 && c.hourly {
		unordered, state.second = unordered || state.second, true
	}
	state.last = wall
	if unordered {
		return wall, fmt.Errorf("%s comes twice in %v, and the order of the rows does not tell which this is", wall.Format(time.DateTime), c.zone)
	}
	if state.second == (c.trend > 0) {
		return found[1], nil
	}
	return found[0], nil
}
