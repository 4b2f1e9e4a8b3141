package manifest

import (
	"encoding/json"
	"path/filepath"
	"slices"
	"time"

	"github.com/tsink/tsink-go/binio"
)

// State is the engine's part of the segment list, so it changes atomically with the segments.
// Its slices and maps are shared: an edit replaces them, and never changes them.
type State struct {
	// Store is a copy of the store file, for Repair.
	Store []byte `json:"store"`
	// LogStart is where replay starts. The log names a series again after each
	// flush, and a flush in the middle of a replay leaves this behind.
	LogStart uint64 `json:"log_start"`
	// Stamp is the least that the series index must have.
	Stamp      uint64 `json:"stamp"`
	NextSeries uint64 `json:"next_series"`
	// Kept are the flushes whose part of the log is retained.
	Kept []PastFlush `json:"kept,omitempty"`
	// Deleted are the recent flushes of deletes, which are not due to be carried out yet.
	Deleted []PastFlush    `json:"deleted,omitempty"`
	Rollups []RollupPolicy `json:"rollups,omitempty"`
	// HasLog says that the log's folder was made, so that its absence is a loss.
	HasLog bool   `json:"has_log,omitempty"`
	Expiry Expiry `json:"expiry,omitzero"`
}

// PastFlush says that what came after a sequence was flushed at a time in Unix seconds.
type PastFlush struct {
	After   uint64 `json:"after"`
	Flushed int64  `json:"flushed"`
}

const (
	// A delete is carried out on disk after this time, even if it frees little.
	purgeAfter = 6 * time.Hour
	// Deletes that are flushed within this time count from the first, which keeps the state short.
	purgeGrain = 10 * time.Minute
)

// RecentDeletes returns the part of Deleted that is not due yet.
func (s *State) RecentDeletes(now time.Time) []PastFlush {
	flushes := s.Deleted
	for len(flushes) > 0 && now.Sub(time.Unix(flushes[0].Flushed, 0)) >= purgeAfter {
		flushes = flushes[1:]
	}
	return flushes
}

// AddDeletes records that deletes after a sequence are being flushed.
func (s *State) AddDeletes(after uint64, now time.Time) {
	if n := len(s.Deleted); n == 0 || now.Sub(time.Unix(s.Deleted[n-1].Flushed, 0)) >= purgeGrain {
		s.Deleted = append(slices.Clip(s.Deleted), PastFlush{After: after, Flushed: now.Unix()})
	}
}

// RollupPolicy is a rollup as it was asked for.
type RollupPolicy struct {
	ID         uint64        `json:"id"`
	Name       string        `json:"name"`
	Selector   string        `json:"selector"`
	Resolution time.Duration `json:"resolution_ns"`
	Funcs      []string      `json:"funcs"`
	Retention  time.Duration `json:"retention_ns"`
	Created    int64         `json:"created"` // Unix seconds
	// Missed is the time up to which raw points had expired by then, that older rollups may have counted.
	Missed *int64 `json:"missed,omitempty"`
}

// Expiry is what package retention remembers. Rules are known by keys that change with them.
type Expiry struct {
	// Accepted is the time before which a rule may expire points without a grace period.
	Accepted map[string]int64 `json:"accepted,omitempty"`
	// Waiting is when a rule's grace period began, in Unix seconds.
	Waiting map[string]int64 `json:"waiting,omitempty"`
	// Fitted is a disk limit that the store has been within.
	Fitted int64 `json:"fitted,omitempty"`
	// Horizons say what has expired, while there are rollups.
	Horizons []Horizon `json:"horizons,omitempty"`
	// Tracked says that Horizons is kept. Raw points up to Untracked may have expired before it was.
	Tracked   bool   `json:"tracked,omitempty"`
	Untracked *int64 `json:"untracked,omitempty"`
}

// Horizon says that points of some series have expired in an inclusive span of time.
type Horizon struct {
	Rollup uint64 `json:"rollup,omitempty"` // whose buckets they were; 0 for raw points
	Scope
	First int64 `json:"first"`
	Last  int64 `json:"last"`
}

// Scope is a set of series. The zero Scope is all.
type Scope struct {
	// Those that a selector matches, and none of Except.
	Match  string   `json:"match,omitempty"`
	Except []string `json:"except,omitempty"`
	// Or those with one value of a label.
	Label string `json:"label,omitempty"`
	Value string `json:"value,omitempty"`
}

// Encode returns the state as the segment list holds it.
func (s *State) Encode() []byte {
	b, _ := json.Marshal(s) // plain data
	return b
}

func decodeState(dir string, data []byte) (*State, error) {
	s := new(State)
	if len(data) > 0 {
		if err := json.Unmarshal(data, s); err != nil {
			return nil, binio.Corrupt(filepath.Join(dir, ListFileName), -1, "the engine's state: %v", err)
		}
	}
	return s, nil
}
