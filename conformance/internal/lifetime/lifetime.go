// Package lifetime runs one store through days of use, with every option and mishap drawn
// at random, together. Package rig knows exactly what its store holds. Here the engine has
// choices, such as how much a disk limit takes, so the run keeps a ledger of all that was ever
// written, looks at what is left after each step, and judges the difference:
//
//   - a point or a bucket may go only for a reason that the documentation gives (losses.go, grace.go);
//   - an answer is that of all the store still knows, or is marked, or is an error that a
//     fault explains; and it is marked only for a reason (answers.go, buckets.go).
//
// It uses the engine's public API and none of its logic.
package lifetime

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/conformance/internal/rig"
	"github.com/tsink/tsink-go/tsink"
)

var ctx = context.Background()

const (
	storeDir = "/store"
	minute   = 60
	hour     = 60 * minute
	day      = 24 * hour
)

// life is one run. Its times are in seconds; only the store's API sees another precision.
type life struct {
	rig.Dice
	settings
	ledger
	disk *vfs.Mem
	db   *tsink.DB
	now  int64

	scrapedTo int64
	limit     limitState
	damage    *damage
	// faults are the errors that a step may return at present.
	faults []error
	// before is the store's Stats at the last look.
	before     tsink.Stats
	maintained int64 // the clock at the last background work

	diary []string
	seen  map[string]int
}

// Events are what some of a few dozen lives must see, or they prove too little.
var Events = []string{
	"a bucket marked inexact",
	"a crash amid background work",
	"a delete refused",
	"a failed take-over",
	"a loss reported by Repair",
	"a mistake",
	"a read failed by a fault",
	"a series refused",
	"a write refused for the disk limit",
	"a write refused on a full disk",
	"an I/O error",
	"an answer marked inexact",
	"an exact answer about expired points",
	"an expiry in its grace",
	"an unmounted bucket",
	"buckets expired by age",
	"buckets expired by size",
	"points expired by age",
	"points expired by size",
	"a flipped bit in " + storeDir + "/lane_numeric",
	"a flipped bit in " + storeDir + "/rollups",
	"a flipped bit in " + rig.BucketsDir,
}

// failure carries an error out of a run, so that steps read straight down.
type failure struct{ error }

// Run lives one life. It returns how often each thing worth testing happened, and the first
// broken promise with the steps that led to it.
func Run(seed uint64, steps int) (seen map[string]int, err error) {
	l := &life{Dice: rig.Seeded(seed), disk: vfs.NewMem(), seen: map[string]int{}}
	defer func() {
		l.abandon()
		switch cause := recover().(type) {
		case nil:
		case failure:
			err = fmt.Errorf("%w\nafter:\n\t%s", cause.error, strings.Join(l.diary, "\n\t"))
		default:
			panic(cause)
		}
	}()
	l.begin()
	for range steps {
		l.step()
		l.audit()
	}
	l.heal()
	l.compact()
	l.audit()
	_, err = l.db.Verify(ctx)
	l.must(err)
	return l.seen, nil
}

func (l *life) fail(format string, args ...any) { panic(failure{fmt.Errorf(format, args...)}) }

func (l *life) must(err error) {
	if err != nil {
		panic(failure{err})
	}
}

// succeeded reports whether err is nil, and ends the run unless a present fault explains it.
func (l *life) succeeded(err error) bool {
	if errors.Is(err, rig.ErrBroken) || !slices.ContainsFunc(l.faults, func(f error) bool { return errors.Is(err, f) }) {
		l.must(err)
	}
	return err == nil
}

func (l *life) note(format string, args ...any) {
	l.diary = append(l.diary, fmt.Sprintf("%d: ", l.now)+fmt.Sprintf(format, args...))
}

func (l *life) oneIn(n int) bool { return l.IntN(n) == 0 }

func pick[T any](l *life, choices ...T) T { return choices[l.IntN(len(choices))] }

func (l *life) clock() time.Time { return time.Unix(l.now, 0) }

func (l *life) open() {
	l.note("open with %+v", l.settings)
	db, err := tsink.Open(storeDir, l.options(l.disk, l.clock)...)
	l.must(err)
	l.db, l.before = db, db.Stats()
	l.limit.use(l.DiskLimit, l.now)
	l.forgetActivity()
	if l.Tenants != nil {
		l.setTenants(l.Tenants)
	}
}

func (l *life) close() {
	l.note("close")
	l.succeeded(l.db.Close())
	stats := l.db.Stats()
	l.db = nil
	l.look(stats, false)
}

// abandon frees the open store without letting it write again. Its disk is dead afterwards.
func (l *life) abandon() {
	if l.db != nil {
		l.disk.SetHook(func(vfs.Op) error { return errors.New("the machine is off") })
		_ = l.db.Close() // fails, of course
		l.db = nil
	}
}
