package events

import (
	"time"

	"github.com/tsink/tsink-go/tsink/events/internal/column"
)

// Stats describes a store. Its counts include expired events that are still on disk.
type Stats struct {
	Events       int64       `json:"events"`
	MemoryEvents int64       `json:"memory_events"` // not yet in a segment
	Shards       int         `json:"shards"`
	Segments     int         `json:"segments"`
	Zones        int         `json:"zones"`
	Remembered   int         `json:"remembered"`
	DiskBytes    int64       `json:"disk_bytes"` // of segments, remembered results and logs
	LogBytes     int64       `json:"log_bytes"`
	Types        []TypeStats `json:"types"`
	Problem      string      `json:"problem,omitempty"` // why background work last failed, until it succeeds
}

// TypeStats describes the events of one type.
type TypeStats struct {
	Name   string    `json:"name"`
	Events int64     `json:"events"`
	Bytes  int64     `json:"bytes"` // of its segments
	First  time.Time `json:"first,omitzero"`
	Last   time.Time `json:"last,omitzero"`
}

func (t *TypeStats) add(b column.Bounds) {
	if first := timeValue(b.MinTime).Time(); t.Events == 0 || first.Before(t.First) {
		t.First = first
	}
	if last := timeValue(b.MaxTime).Time(); t.Events == 0 || last.After(t.Last) {
		t.Last = last
	}
	t.Events += int64(b.Rows)
}

// Stats reads no file. It returns the zero value once the store is closed.
func (s *Store) Stats() Stats {
	v, err := s.view()
	if err != nil {
		return Stats{}
	}
	defer v.release()
	return s.stats(v)
}

func (s *Store) stats(v *view) Stats {
	st := Stats{Shards: len(s.shards), Segments: len(v.Segments), Remembered: len(v.Remembered), Types: make([]TypeStats, len(v.Types))}
	for _, e := range v.Segments {
		f := v.files[e.File]
		st.Types[e.Type].add(f.Bounds)
		st.Types[e.Type].Bytes += f.size
		st.Zones += len(f.Zones)
	}
	for _, m := range v.memory {
		for _, z := range m.zones {
			st.Types[m.typ].add(z.Bounds)
			st.MemoryEvents += int64(z.Rows)
		}
	}
	for i, t := range v.Types {
		st.Types[i].Name = t.Name
		st.Events += st.Types[i].Events
	}
	for _, sh := range s.shards {
		st.LogBytes += sh.log.Stats().Size
	}
	st.DiskBytes = st.LogBytes
	for _, f := range v.files {
		st.DiskBytes += f.size
	}
	if err := s.maintenanceErr.Load(); err != nil && *err != nil {
		st.Problem = (*err).Error()
	}
	return st
}
