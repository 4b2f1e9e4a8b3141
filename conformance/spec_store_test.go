package conformance

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"math/bits"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/cespare/xxhash/v2"

	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/conformance/internal/model"
	"github.com/tsink/tsink-go/tsink"
)

// specStore reads a store from an archive, and applies its files to a model.
type specStore struct {
	t       *testing.T
	files   archive
	dir     string
	logID   uint64
	series  map[uint64]specSeries
	content model.Store
}

func (s *specStore) open(name string) *fields { return &fields{s.t, name, s.files[name]} }

func (s *specStore) glob(pattern string) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(s.files)), func(name string) bool {
		ok, _ := path.Match(pattern, name)
		return !ok
	})
}

func (s *specStore) row(id uint64, t int64, v tsink.Value) tsink.Row {
	row := tsink.Row{Metric: s.series[id]["__name__"], Timestamp: t, Value: v}
	for name, value := range s.series[id] {
		if name != "__name__" {
			row.Labels = append(row.Labels, tsink.Label{Name: name, Value: value})
		}
	}
	return row
}

func valueOf(t *testing.T, kind codec.Kind, bits uint64, blob []byte) tsink.Value {
	if kind == codec.Hist {
		var h tsink.Histogram
		check(t, h.UnmarshalBinary(blob))
		return tsink.Hist(&h)
	}
	return [...]tsink.Value{
		1: tsink.Float(math.Float64frombits(bits)), 2: tsink.Int(int64(bits)), 3: tsink.Uint(bits), 4: tsink.Bool(bits == 1),
		5: tsink.String(string(blob)), 6: tsink.Bytes(blob),
	}[kind]
}

type specManifest struct {
	raw                       []byte
	tier, lane, level         byte
	salt, id, maxSeq, applied uint64
	min, max                  int64
	points                    uint64
	files                     [4][2]uint64
}

func (f *fields) manifest() (m specManifest) {
	m.raw = f.string()
	b := f.within(m.raw).sealed("TSM2")
	m.lane, m.level, m.salt = b.u8(), b.u8(), b.u64()
	m.id, _, m.maxSeq, m.applied = b.uvarint(), b.uvarint(), b.uvarint(), b.uvarint()
	m.min, m.max = b.varint(), b.varint()
	_, _, m.points = b.uvarint(), b.uvarint(), b.uvarint()
	for i := range m.files {
		m.files[i] = [2]uint64{b.uvarint(), b.u64()}
	}
	b.end()
	return m
}

type specTombstone struct {
	seq, below uint64
	min, max   int64
	ids        []uint64
}

func (f *fields) tombstones() []specTombstone {
	b := f.sealed("TSTB")
	defer b.end()
	return repeat(b.uvarint(), func() specTombstone {
		return specTombstone{b.uvarint(), b.uvarint(), b.varint(), b.varint(), b.idSet()}
	})
}

// readList applies the live segments in order, and returns where the log starts (store.md).
func (s *specStore) readList() (logStart uint64) {
	store := s.open(s.dir + "/tsink.store").sealed("TSNK")
	store.expect(store.u8() == 3, "the precision")
	_, s.logID = store.u64(), store.u64()
	store.expect(len(store.string()) == 0, "the log folder")
	store.end()

	list := s.open(s.dir + "/segments.list").sealed("TSSL")
	repeat(3, list.uvarint)
	var note struct {
		Store    []byte `json:"store"`
		LogStart uint64 `json:"log_start"`
	}
	check(s.t, json.Unmarshal(list.string(), &note))
	list.expect(bytes.Equal(note.Store, s.files[store.file]), "the copy of the store file")
	segments := repeat(list.uvarint(), func() specManifest {
		tier, m := list.u8(), list.manifest()
		if m.tier = tier; tier != 0 {
			list.within(list.string()).idSet()
		}
		return m
	})
	var tombstones []specTombstone
	for range list.uvarint() {
		file := s.open(fmt.Sprintf("%s/tombstones.store/%02x-%d", s.dir, list.u8(), list.uvarint()))
		list.expect(bytes.HasSuffix(file.rest, list.take(4)), "the checksum of a tombstone file")
		tombstones = append(tombstones, file.tombstones()...)
	}
	list.end()

	slices.SortFunc(segments, func(a, b specManifest) int {
		return cmp.Or(cmp.Compare(a.lane, b.lane), cmp.Compare(a.maxSeq, b.maxSeq))
	})
	for _, m := range segments {
		s.readSegment(m, func(id uint64, t int64) bool {
			return slices.ContainsFunc(tombstones, func(d specTombstone) bool {
				return (m.applied < d.seq || m.id < d.below) && d.min <= t && t <= d.max && slices.Contains(d.ids, id)
			})
		})
	}
	return note.LogStart
}

// readSegment applies a segment (segment.md), wherever it is (catalog.md).
func (s *specStore) readSegment(m specManifest, hidden func(id uint64, t int64) bool) {
	lane := []string{"lane_numeric", "lane_blob"}[m.lane]
	dir := fmt.Sprintf("%s/%s/L%d/%08d/", s.dir, lane, m.level, m.id)
	if m.tier != 0 {
		dir = fmt.Sprintf("/buckets%s/%s/%s/%08d-%016x/", s.dir, []string{1: "warm", 2: "cold"}[m.tier], lane, m.id, xxhash.Sum64(m.raw))
	}
	s.open(dir).expect(bytes.Equal(s.files[dir+"manifest"], m.raw), "the list's copy of the manifest")
	var chunks []byte
	var sections [4]map[byte][]specBlock
	for i, file := range [][2]string{{"chunks", "CHK2"}, {"chunk_index", "CID2"}, {"series", "SRS2"}, {"postings", "PST2"}} {
		f := s.open(dir + file[0])
		f.expect(m.files[i] == [2]uint64{uint64(len(f.rest)), xxhash.Sum64(f.rest)}, "its size and hash in the manifest")
		var stream []byte
		if stream, sections[i] = f.blockFile(file[1], m.salt); i == 0 {
			chunks = stream
		}
	}
	table := s.open(dir + "series").table(sections[2])
	maps.Copy(s.series, table)
	ids := sections[1][1][0]
	ids.expect(slices.Equal(ids.idSet(), slices.Sorted(maps.Keys(table))), "the ID set")
	for _, block := range sections[1][0] {
		s.readIndexBlock(block, chunks, hidden)
	}
}

func (s *specStore) readIndexBlock(b specBlock, chunks []byte, hidden func(id uint64, t int64) bool) {
	entries, columns, at, unit, first := b.uvarint(), b.uvarint(), b.uvarint(), b.uvarint(), b.varint()
	firsts := repeat(columns, func() int64 { first += b.varint() * int64(unit); return first })
	spans, counts, timeSizes := repeat(columns, b.uvarint), repeat(columns, b.uvarint), repeat(columns, b.uvarint)
	var id uint64
	ids := repeat(entries, func() uint64 { id += b.uvarint(); return id })
	kinds, valueSizes := b.take(entries), repeat(entries, b.uvarint)
	b.expect(bytes.Equal(b.key, binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, ids[0]), uint64(firsts[0])^1<<63)), "a block's key")

	var offsets, points []uint64
	for e, id := range ids {
		c := uint64(len(offsets))
		switch ref := b.uvarint(); ref {
		case 0:
			offsets, at = append(offsets, at), at+timeSizes[c]
		case 1:
			offsets = append(offsets, b.uvarint())
		default:
			c -= ref - 1
		}
		var d codec.Decoder
		n, values := int(counts[c]), codec.Column{Kind: codec.Kind(kinds[e])}
		times, err := d.Times(nil, chunks[offsets[c]:][:timeSizes[c]], n)
		check(s.t, cmp.Or(err, d.Values(&values, chunks[at:][:valueSizes[e]], n, 0, n)))
		b.expect(uint64(times[n-1]-times[0]) == spans[c]*unit, "a column's last time")
		at, points = at+valueSizes[e], append(points, counts[c])
		values.Bits, values.Blobs = append(values.Bits, make([]uint64, n)...), append(values.Blobs, make([][]byte, n)...)
		for i, t := range times {
			if t += firsts[c] - times[0]; !hidden(id, t) {
				s.content = s.content.Write([]tsink.Row{s.row(id, t, valueOf(s.t, values.Kind, values.Bits[i], values.Blobs[i]))})
			}
		}
	}
	for e, size := range b.take(entries) {
		b.expect((size > 0) == (points[e] >= 64 && kinds[e] <= 4), "which chunks have statistics")
		b.take(uint64(size))
	}
	b.end()
}

// readLog applies the records after a sequence (log.md, store.md).
func (s *specStore) readLog(seq uint64) {
	mark := s.open(s.dir + "/wal/wal.published").sealed("TSWP")
	mark.expect(mark.u64() == s.logID && mark.u64() == seq, "the owner and the published sequence")
	for _, name := range s.glob(s.dir + "/wal/wal-*.log") {
		f := s.open(name)
		header := f.within(f.take(48)).sealed("TSWL")
		owner, number := header.u64(), header.u64()
		f.expect(owner == s.logID && path.Base(name) == fmt.Sprintf("wal-%016x.log", number) && header.u64() == seq+1, "the file header")
		for len(bytes.Trim(f.rest, "\x00")) > 0 {
			offset, head := uint64(len(s.files[name])-len(f.rest)), f.take(20)
			frame, sum := f.within(head), f.u32()
			magic, kind, flags, _, payload := frame.take(4), frame.u8(), frame.u8(), frame.u16(), f.take(uint64(frame.u32()))
			seq++
			f.expect(string(magic) == "TSFR" && flags == 0 && frame.u64() == seq, "a frame header")
			f.expect(sum == crc32c(payload, head, u64(owner), u64(number), u64(offset)), "a frame's checksum")
			record := f.within(payload)
			map[byte]func(*fields){2: s.readBatch, 3: s.readDelete}[kind](record)
			record.end()
		}
	}
}

func (s *specStore) readBatch(r *fields) {
	var id uint64
	var texts []string
	for range r.uvarint() {
		before := texts
		text := func() string {
			if n := r.uvarint(); n > 0 {
				texts = append(texts, string(r.take(n-1)))
			} else {
				texts = append(texts, before[len(texts)])
			}
			return texts[len(texts)-1]
		}
		id, _, texts = id+uint64(r.varint()), r.u8(), nil
		s.series[id] = specSeries{"__name__": text()}
		for range r.uvarint() {
			name := text()
			s.series[id][name] = text()
		}
	}
	var t, difference int64
	id = 0
	s.content = s.content.Write(repeat(r.uvarint(), func() tsink.Row {
		tag := r.u8()
		if tag&0x80 != 0 {
			id++
		} else if move := r.varint(); move != 0 {
			id, t, difference = id+uint64(move), t+r.varint(), 0
		} else {
			difference += r.varint()
			t += difference
		}
		kind := codec.Kind(tag & 7)
		if kind > 4 {
			return s.row(id, t, valueOf(s.t, kind, 0, r.string()))
		}
		v := le.Uint64(slices.Concat(r.take(uint64(tag>>3&15)), make([]byte, 8)))
		return s.row(id, t, valueOf(s.t, kind, [...]uint64{1: bits.ReverseBytes64(v), 2: uint64(unzigzag(v)), 3: v, 4: v}[kind], nil))
	}))
}

func (s *specStore) readDelete(r *fields) {
	first, last := r.varint(), r.varint()
	for range r.uvarint() {
		_, _, _ = r.string(), r.u8(), r.string()
	}
	for _, id := range r.idSet() {
		deleted := model.Identify(s.row(id, 0, tsink.Value{}))
		s.content = s.content.Keep(func(series tsink.Identity, t int64) bool {
			return series.Compare(deleted) != 0 || t < first || t > last
		})
	}
}

// readTheRest parses the files that hold no points of their own.
func (s *specStore) readTheRest() {
	for _, name := range append(s.glob(s.dir+"/series_index.delta.d/*"), s.dir+"/series_index.bin") {
		f := s.open(name)
		_, sections := f.blockFile("RIDX", 0)
		repeat(6, sections[5][0].uvarint)
		sections[5][0].end()
		for id, labels := range f.table(sections) {
			f.expect(maps.Equal(labels, s.series[id]), "a series' labels")
		}
	}
	marker := s.open(samplesDir + "/replace-marker").sealed("TSRP")
	repeat(marker.uvarint(), marker.uvarint)
	repeat(marker.uvarint(), marker.manifest)
	marker.end()

	catalog := s.open("/buckets" + s.dir + "/segment_catalog.bin").sealed("TSCT")
	_, origin, _, token, _ := catalog.uvarint(), catalog.u64(), catalog.u64(), catalog.u64(), catalog.string()
	catalog.within(catalog.string()).tombstones()
	for range catalog.uvarint() {
		_, _, _ = catalog.u8(), catalog.manifest(), catalog.idSet()
	}
	for range catalog.uvarint() {
		_, _ = catalog.string(), catalog.varint()
	}
	catalog.end()
	owner, state := s.open("/buckets"+s.dir+"/owner").sealed("TSOW"), s.open(s.dir+"/tier.state").sealed("TSTS")
	owner.expect(owner.u64() == origin, "the origin")
	state.expect(slices.Contains(repeat(state.uvarint(), state.u64), token), "the catalog's token")
}

func TestAReaderWrittenFromTheDocumentsReadsTheStore(t *testing.T) {
	r := goldenRig(t)
	for _, files := range []archive{archiveOf(t, r.Disk), loadArchive(t, frozenFile)} {
		s := specStore{t: t, files: files, dir: r.Dir, series: map[uint64]specSeries{}}
		s.readLog(s.readList())
		s.readTheRest()
		check(t, model.Compare(r.Visible, s.content))
	}
}

func TestTheDocumentsNameEveryFileAndMagic(t *testing.T) {
	pages, err := filepath.Glob("../docs/format/*.md")
	check(t, err)
	var text string
	for _, page := range append(pages, "../docs/format.md") {
		data, err := os.ReadFile(page)
		check(t, err)
		text += string(data)
	}
	numbered := regexp.MustCompile(`^[0-9a-f-]+(\.bin)?$|^wal-[0-9a-f]+\.log$`)
	r := goldenRig(t)
	for name, data := range archiveOf(t, r.Disk) {
		_, inside, ok := strings.Cut(name, r.Dir+"/")
		for part := range strings.SplitSeq(inside, "/") {
			if ok && !numbered.MatchString(part) && !strings.Contains(text, part) {
				t.Errorf("the documents do not name %q, of %s", part, name)
			}
		}
		if ok && len(data) > 0 && !strings.Contains(text, "`"+string(data[:4])+"`") {
			t.Errorf("the documents do not name the magic %q, of %s", data[:4], name)
		}
	}
}
