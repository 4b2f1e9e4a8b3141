package cluster

import (
	"bytes"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cluster/internal/shard"
	"github.com/tsink/tsink-go/tsink/cluster/internal/transfer"
	"github.com/tsink/tsink-go/tsink/cluster/internal/wire"
)

// What a released version has written must stay as it is. A new version gets a new folder.
const frozen = "testdata/v1"

var freeze = flag.Bool("freeze", false, "write what is missing of "+frozen)

func missing(name string) bool {
	_, err := os.Stat(filepath.Join(frozen, name))
	return *freeze && errors.Is(err, fs.ErrNotExist)
}

// readFrozen returns a frozen message, which was made from today's if there was none.
func readFrozen(t *testing.T, name string, today []byte) []byte {
	name = filepath.Join("messages", name)
	if missing(name) {
		check(t, errors.Join(os.MkdirAll(filepath.Join(frozen, "messages"), 0o755), os.WriteFile(filepath.Join(frozen, name), today, 0o644)))
	}
	data, err := os.ReadFile(filepath.Join(frozen, name))
	check(t, err)
	return data
}

func equal(t *testing.T, what string, got, want any) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s:\n got %+v\nwant %+v", what, got, want)
	}
}

func everyKind() (rows []tsink.Row) {
	for i, v := range []tsink.Value{
		tsink.Float(math.Copysign(0, -1)), tsink.Int(-5), tsink.Uint(math.MaxUint64), tsink.Bool(true),
		tsink.String("é"), tsink.Bytes([]byte{0, 255}), tsink.Hist(&tsink.Histogram{Sum: 2.5}),
	} {
		for _, at := range []int64{7, -3} {
			rows = append(rows, tsink.Row{Metric: fmt.Sprint("kind", i), Labels: tsink.Labels{{Name: "a", Value: "b"}}, Timestamp: at, Value: v})
		}
	}
	return rows
}

var (
	somewhere = wire.Position{Epoch: 2, Seq: 300, Time: 17e17}
	someQuery = tsink.Query{Metric: "m", Range: tsink.Between(-4, 9), Limit: 5, Descending: true, Matchers: []tsink.Matcher{
		{Name: "a", Op: tsink.Equal, Value: "1"}, {Name: "b", Op: tsink.NotEqual, Value: "2"},
		{Name: "c", Op: tsink.Regexp, Value: "3"}, {Name: "d", Op: tsink.NotRegexp, Value: "4"},
	}}
)

// A release must write these as the first did, or the nodes of an upgrade would disagree
// on where a series lives, on which write is a repeat, or on whether their replicas are equal.
func TestPlacesKeysAndDigestsNeverChange(t *testing.T) {
	n := &Node{producers: make([]*producer, 5), config: Config{LogBytes: 1 << 20}}
	shares, _, err := n.divide(everyKind(), false)
	check(t, err)
	var today []byte
	for _, sh := range shares {
		today = fmt.Appendf(today, "shard %d key %x rows %x\n", sh.shard, keyOf("k", wire.Write, sh.rows.Data), sh.rows.Data)
	}
	db := reference(t)
	insert(t, everyKind(), db)
	digest, err := shard.TakeDigest(t.Context(), db, tsink.Query{}, func(int) error { return nil })
	check(t, err)
	today = fmt.Appendf(today, "query %x\ndigest %v\n", wire.AppendQuery(nil, someQuery), digest)
	equal(t, "as text", string(today), strings.ReplaceAll(string(readFrozen(t, "fixed.txt", today)), "\r", ""))
}

func sameAsFrozen[T any](t *testing.T, name string, magic wire.Magic, value T) {
	t.Helper()
	today, _ := json.Marshal(value)
	if magic != "" {
		today = magic.Seal(today)
	}
	data, err := readFrozen(t, name, today), error(nil)
	if magic != "" {
		data, err = magic.Unseal(name, data)
	}
	var got T
	check(t, errors.Join(err, json.Unmarshal(data, &got)))
	equal(t, name, got, value)
}

func TestFrozenJSONMessagesMeanWhatTheyDid(t *testing.T) {
	sameAsFrozen(t, "beat", wire.Beat, report{Node: "a", Boot: math.MaxUint64, Version: 3, OutboxBytes: 4, Replicas: map[int]replicaReport{
		0: {State: stateOpening}, 1: {State: stateCatchingUp}, 2: {State: stateCopying}, 3: {State: stateDamaged},
		7: {
			State: stateFollowing, Applied: somewhere, Durable: somewhere, Stopped: 1, Series: 2, Points: 3, Bytes: 4, Copied: 5, ToCopy: 6, Copies: 7,
			Error: "e", HasCorruption: true, Log: logHealthy, Check: checkReport{somewhere, true, true, shard.Digest{Sum: math.MaxUint64, Points: 8}, true},
		},
	}})
	sameAsFrozen(t, "poll", wire.Poll, poll{Version: 3, Applied: map[int]wire.Position{7: somewhere}})
	r, _ := reductionOf(tsink.Aggregation{Func: tsink.Quantile, Quantile: 0.9, Step: 2, Origin: 1, Calendar: tsink.Month, Across: true, By: []string{"a"}})
	r.Zone, r.Offset = "Europe/Paris", 3600
	sameAsFrozen(t, "call", wire.Call, call{
		Verb: verbAggregate, Shard: 7, Floor: somewhere, Query: wireQuery{someQuery}, Name: "n", Nodes: []string{"a"},
		File: transfer.Request{Name: "f", Have: 1, Hash: math.MaxUint64}, Reduction: r,
	})
	sameAsFrozen(t, "verbs", "", []string{
		verbSelect, verbSeries, verbAggregate, verbLabelNames, verbLabelValues, verbAwait, verbCompact, verbVerify, verbResync, verbOffer, verbFile, verbWithdraw,
	})
	sameAsFrozen(t, "offer", "", offer{"n", somewhere, []transfer.File{{Name: "d", Dir: true}, {Name: "d/f", Size: 5}}})
	sameAsFrozen(t, "verification", "", verification{1, 2, 3, 4, 5, []string{"p"}})
	sameAsFrozen(t, "import", "", importProgress{ImportReport{1, 2, true}, 3, "c"})
}

func TestFrozenEntriesResultsAndAnswersMeanWhatTheyDid(t *testing.T) {
	for op := wire.Barrier; op <= wire.Check; op++ {
		entry := wire.Entry{Op: op, Parts: []wire.Part{{Key: wire.Key{1, 2}, Outbox: 3, Hint: 400, Data: []byte("data")}}}
		fragments, err := wire.LogMessage.Fragments(readFrozen(t, "entry-"+[]string{"barrier", "write", "delete", "check"}[op-1], entry.Messages(5, 600)[0]))
		check(t, err)
		got, err := wire.ParseEntry(fragments[0].Data, new([]byte))
		check(t, err)
		equal(t, "entry", []any{got, fragments[0].Sender, fragments[0].Number}, []any{entry, uint64(5), uint64(600)})
	}
	shared := []wire.Fragment{{Sender: 1, Number: 2, Count: 1, Data: []byte("a")}, {Sender: 3, Number: 4, Count: 1, Data: []byte("b")}}
	fragments, err := wire.LogMessage.Fragments(readFrozen(t, "relayed", wire.LogMessage.Message(shared...)))
	check(t, err)
	equal(t, "relayed", fragments, shared)
	fragment, rows, err := wire.ParseHandOver(readFrozen(t, "hand-over", wire.HandOver(wire.LogMessage.Message(shared[0]), 700)))
	check(t, err)
	equal(t, "hand-over", []any{fragment, rows}, []any{shared[0], 700})

	outcome := wire.Outcome{Series: 9}
	for i, cause := range []error{
		tsink.ErrInvalid, tsink.ErrType, tsink.ErrFuture, tsink.ErrExpired, tsink.ErrSeriesLimit, tsink.ErrOverflow, tsink.ErrQueryLimit,
		tsink.ErrQuarantined, tsink.ErrCorrupt, tsink.ErrClosed, tsink.ErrOverloaded, tsink.ErrDiskFull, tsink.ErrUnhealthy, tsink.ErrUnavailable,
	} {
		outcome.Refused = append(outcome.Refused, tsink.Refusal{Index: i * i, Err: cause})
	}
	result := wire.ApplyResult{Number: 600, At: somewhere, Outcomes: wire.PackOutcomes([][]byte{nil, outcome.Encode()})}
	result, _ = new(wire.ApplyResults).Receive(readFrozen(t, "verdict", result.Messages(5)[0]))
	outcomes, err := result.Unpack(2)
	check(t, err)
	equal(t, "result", []any{result.Number, result.At, outcomes[1].Series}, []any{uint64(600), somewhere, 9})
	for i, want := range outcome.Refused {
		if got := outcomes[1].Refused[i]; got.Index != want.Index || !errors.Is(got.Err, want.Err) {
			t.Errorf("got %v in place of %v", got, want)
		}
	}

	db, all := reference(t), tsink.Query{Sorted: true}
	insert(t, everyKind(), db)
	var answer bytes.Buffer
	check(t, drain(db.Select(t.Context(), all), wire.NewSeriesWriter(&answer).Write))
	read := stream(func(visit func(*tsink.Series) error) error {
		return wire.ReadSeries(bytes.NewReader(readFrozen(t, "answer", answer.Bytes())), visit)
	})
	same(t, "answer", render(t, read), render(t, db.Select(t.Context(), all)))
}

func TestFrozenMarksMeanWhatTheyDid(t *testing.T) {
	sameAsFrozen(t, "beat-rollups", wire.Beat, report{Node: "a", Rollups: true})
	sameAsFrozen(t, "call-rollups", wire.Call, call{Verb: verbRollups, Name: rollupSuffix(frozenRollup, tsink.Max), Marks: true})
	marked := tsink.Series{Identity: tsink.Identity{Metric: "m"}, Inexact: new(tsink.Between(-4, 9))}
	marked.Add(7, tsink.Int(-5))
	var answer bytes.Buffer
	w := wire.NewSeriesWriter(&answer)
	w.Marks = true
	check(t, w.Write(&marked))
	read := stream(func(visit func(*tsink.Series) error) error {
		return wire.ReadSeries(bytes.NewReader(readFrozen(t, "answer-marked", answer.Bytes())), visit)
	})
	equal(t, "marks", inexact(t, read), map[string]tsink.Range{marked.String(): *marked.Inexact})
}

var (
	frozenConfig = Config{Node: "a", Shards: 2, KeyWindow: 100 * 365 * 24 * time.Hour, OutboxBytes: 32 << 10, Timeout: longWait}
	frozenRollup = tsink.Rollup{Name: "r", Selector: "kind1", Resolution: time.Minute, Funcs: []tsink.Func{tsink.Max}, Retention: 1e6 * time.Hour}
	keyedRows    = grid("keyed", 4, 0, 1)
	hintedRows   = grid("hinted", 4, 0, 2)
)

// halves returns the two messages of an entry that writes the series "cut", and its shard.
func halves(t *testing.T, n *Node) (messages [2][]byte, shard int) {
	shares, _, err := n.divide(grid("cut", 1, 0, 1), false)
	check(t, err)
	entry := wire.Entry{Op: wire.Write, Parts: []wire.Part{{Data: shares[0].rows.Data}}}
	whole, err := wire.LogMessage.Fragments(readFrozen(t, "entry-cut", entry.Messages(5, 1)[0]))
	check(t, err)
	for i, data := range [][]byte{whole[0].Data[:9], whole[0].Data[9:]} {
		messages[i] = wire.LogMessage.Message(wire.Fragment{Sender: 5, Number: 1, Index: i, Count: 2, Data: data})
	}
	return messages, shares[0].shard
}

// freezeNode leaves a node's folder with a key in use, half an entry and a hinted write, and a snapshot.
func freezeNode(t *testing.T) {
	ctx, dir := t.Context(), filepath.Join(frozen, "node")
	n, err := Open(ctx, dir, frozenConfig)
	check(t, err)
	insert(t, everyKind(), n)
	check(t, n.Insert(WithRequest(ctx, Request{Key: "k"}), keyedRows))
	remove(t, tsink.Query{Metric: "keyed"}, n)
	check(t, errors.Join(n.AddRollup(ctx, frozenRollup), n.UpdateRecord(ctx, "mine", func([]byte) ([]byte, error) { return []byte{0, 255}, nil })))
	messages, at := halves(t, n)
	check(t, n.appendToLog(n.layout(), at, messages[0], longWait))
	_, err = n.producers[at].do(ctx, wire.Barrier)
	check(t, errors.Join(err, n.Snapshot(ctx, filepath.Join(frozen, "snapshot"))))
	n.cancel() // so that the hints stay
	n.workers.Wait()
	shares, _, err := n.divide(hintedRows, true)
	for _, sh := range shares {
		sh.job = newJob(wire.Write, wire.Part{Data: sh.rows.Data})
	}
	check(t, errors.Join(err, n.outbox.put(shares), n.Close(), os.RemoveAll(filepath.Join(dir, natsName))))
}

func copyFrozen(t *testing.T, name string) string {
	dir := t.TempDir()
	check(t, os.CopyFS(dir, os.DirFS(filepath.Join(frozen, name))))
	return dir
}

func TestAFrozenNodeAndItsSnapshotStillOpen(t *testing.T) {
	if missing("node") {
		freezeNode(t)
	}
	t.Parallel()
	ctx, db := t.Context(), reference(t)
	insert(t, everyKind(), db)
	restored := newFleet(t, 1, Config{}).nodes["a"]
	_, err := restored.Import(ctx, copyFrozen(t, "snapshot"))
	check(t, err)
	sameContent(t, restored, db)

	n, err := Open(ctx, copyFrozen(t, "node"), frozenConfig)
	check(t, err)
	defer n.Close()
	check(t, n.Insert(WithRequest(ctx, Request{Key: "k"}), keyedRows))
	eventually(t, "the outbox is empty", func() bool { return n.outbox.bytes() == 0 })
	messages, at := halves(t, n)
	check(t, n.appendToLog(n.layout(), at, messages[1], longWait))
	_, err = n.producers[at].do(ctx, wire.Barrier)
	check(t, err)
	insert(t, append(grid("cut", 1, 0, 1), hintedRows...), db)
	sameContent(t, n, db)
	for _, n := range []*Node{n, restored} {
		equal(t, "records", []any{n.Rollups(), n.Record("mine")}, []any{[]tsink.Rollup{frozenRollup}, []byte{0, 255}})
	}
}

func TestFilesOfANewerReleaseAreRefusedAndLeftAsTheyAre(t *testing.T) {
	t.Parallel()
	for file, magic := range map[string]wire.Magic{nameName: wire.NodeFile, layoutName: wire.Layout, "outbox/state": wire.OutboxFile} {
		dir, newer := copyFrozen(t, "node"), binio.Seal(string(magic), wire.Version+1, nil)
		check(t, os.WriteFile(filepath.Join(dir, file), newer, 0o600))
		if _, err := Open(t.Context(), dir, frozenConfig); !errors.Is(err, tsink.ErrVersion) || strings.Contains(err.Error(), "remove") {
			t.Errorf("%s: %v", file, err)
		}
		after, err := os.ReadFile(filepath.Join(dir, file))
		check(t, err)
		equal(t, file, after, newer)
	}
}

func TestANodeRunsBesideANewerReleaseUntilThatRaisesTheVersion(t *testing.T) {
	t.Parallel()
	n, ctx := newFleet(t, 1, Config{}).nodes["a"], t.Context()
	kv, err := n.bus.JS.KeyValue(ctx, "tsink")
	check(t, err)
	get := func() []byte {
		entry, err := kv.Get(ctx, "layout")
		check(t, err)
		return entry.Value()
	}
	var document map[string]json.RawMessage
	check(t, wire.Layout.Unmarshal("layout", get(), &document))
	document["version"], document["hint"] = []byte("1000"), []byte("true")
	document["members"] = []byte(`{"a":{"knows":1},"z":{"query_only":true,"knows":2}}`)
	extended := wire.Layout.Marshal(document)
	_, err = kv.Put(ctx, "layout", extended)
	check(t, err)
	n.refresh()
	equal(t, "the layout after a reading", string(get()), string(extended))

	beat := wire.Beat.Seal([]byte(`{"node":"z","boot":"2","more":[1]}`))
	check(t, n.bus.Conn.Publish(n.subject("beat"), beat))
	eventually(t, "z is heard", func() bool { return n.peers.last("z").Boot == 2 })
	check(t, n.AddRollup(ctx, frozenRollup))
	equal(t, "what the members know", []int{n.layout().Members["a"].Knows, n.layout().Members["z"].Knows}, []int{wire.Version, 2})

	newer := binio.Seal(string(wire.Layout), wire.Version+1, nil)
	_, err = kv.Put(ctx, "layout", newer)
	check(t, err)
	n.refresh()
	if err := n.Insert(ctx, keyedRows); !errors.Is(err, tsink.ErrVersion) {
		t.Errorf("a write: %v", err)
	}
	equal(t, "the newer layout", get(), newer)
}
