package events

import (
	"bytes"
	"encoding/json"
	"errors"
	"path/filepath"
	"slices"
	"time"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/vfs"
)

const (
	manifestName    = "events.manifest"
	manifestMagic   = "TSEM"
	manifestVersion = 1
	lockName        = "events.lock"
	reserveName     = "events.reserve"
	segmentDir      = "segments"
	logDir          = "log"
)

// manifest says what the store consists of. Replacing it publishes a change.
type manifest struct {
	ID         uint64            `json:"id"`
	ZoneEvents int               `json:"zone_events"`
	Flushed    []uint64          `json:"flushed"` // for each shard, the last log record that segments hold
	LastEvent  uint64            `json:"last_event"`
	LastFile   uint64            `json:"last_file"`
	Horizon    int64             `json:"horizon"` // events before it have expired
	Types      []Schema          `json:"types"`
	Segments   []segmentEntry    `json:"segments"`
	Remembered []rememberedEntry `json:"remembered"`
}

type segmentEntry struct {
	File  uint64 `json:"file"`
	Shard int    `json:"shard"`
	Type  int    `json:"type"`
}

type rememberedEntry struct {
	Name    string        `json:"name"`
	Query   string        `json:"query"`
	MaxRows int           `json:"max_rows,omitempty"`
	MaxAge  time.Duration `json:"max_age,omitempty"`
	Mark    uint64        `json:"mark"` // the files account for the events that arrived up to it
	Files   []uint64      `json:"files"`
}

// clone copies the lists, but not what their items point to: replace an item to change it.
func (m manifest) clone() manifest {
	m.Flushed, m.Types = slices.Clone(m.Flushed), slices.Clone(m.Types)
	m.Segments, m.Remembered = slices.Clone(m.Segments), slices.Clone(m.Remembered)
	return m
}

func (m *manifest) remembered(name string) int {
	return slices.IndexFunc(m.Remembered, func(r rememberedEntry) bool { return r.Name == name })
}

// forgetResults keeps the remembered queries, to be run afresh when next shown.
func (m *manifest) forgetResults() {
	for i := range m.Remembered {
		m.Remembered[i].Mark, m.Remembered[i].Files = 0, nil
	}
}

// write stores the manifest twice in one file, since nothing else holds the schemas.
// After a failure the folder has the old manifest or this one.
func (m *manifest) write(fs vfs.FS, dir string) error {
	body, err := json.Marshal(m)
	if err != nil {
		return err
	}
	return vfs.Replace(fs, filepath.Join(dir, manifestName), bytes.Repeat(binio.Seal(manifestMagic, manifestVersion, body), 2))
}

// readManifest uses either copy. damage says what is wrong with the other.
func readManifest(fs vfs.FS, dir string) (m manifest, damage, err error) {
	name := filepath.Join(dir, manifestName)
	data, err := vfs.ReadFile(fs, name)
	if err != nil {
		return m, nil, err
	}
	body, err := binio.Unseal(name, data[:len(data)/2], manifestMagic, manifestVersion)
	second, damage := binio.Unseal(name, data[len(data)/2:], manifestMagic, manifestVersion)
	if errors.Is(err, ErrCorrupt) && damage == nil {
		body, damage, err = second, err, nil
	}
	if err != nil {
		return m, nil, err
	}
	if err = json.Unmarshal(body, &m); err == nil {
		err = m.check()
	}
	if err != nil {
		return m, nil, binio.Corrupt(name, -1, "%v", err)
	}
	return m, damage, nil
}

func (m *manifest) check() error {
	if len(m.Flushed) < 1 || len(m.Flushed) > maxShards || m.ZoneEvents < 1 || m.ZoneEvents > maxZoneEvents {
		return invalid("%d shards and zones of %d events", len(m.Flushed), m.ZoneEvents)
	}
	for _, t := range m.Types {
		if err := t.check(); err != nil {
			return err
		}
	}
	seen := map[uint64]bool{}
	for _, n := range m.fileNumbers() {
		if seen[n] || n > m.LastFile {
			return invalid("file %d is listed twice or was never made", n)
		}
		seen[n] = true
	}
	for _, e := range m.Segments {
		if uint(e.Shard) >= uint(len(m.Flushed)) || uint(e.Type) >= uint(len(m.Types)) {
			return invalid("segment %d has shard %d and type %d", e.File, e.Shard, e.Type)
		}
	}
	return nil
}

func (m *manifest) fileNumbers() []uint64 {
	var numbers []uint64
	for _, e := range m.Segments {
		numbers = append(numbers, e.File)
	}
	for _, r := range m.Remembered {
		numbers = append(numbers, r.Files...)
	}
	return numbers
}
