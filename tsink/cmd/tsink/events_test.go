package main

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/eventshell"
	"github.com/tsink/tsink-go/tsink/events"
)

const signupScript = `# a comment
DEFINE signup (
  plan enum(free, pro),
  seats int optional)
STORE signup FOR user-42 AT 2024-05-17 PAYLOAD {"plan": "pro", "seats": 5};
REMEMBER QUERY signup COUNT, SUM(seats) BY plan AS plans
STORE signup FOR =cmd AT 2024-05-16 PAYLOAD {"plan": "free"}`

func TestEventsGiveTheSameOnAServerAsOnAFolder(t *testing.T) {
	t.Parallel()
	served, snapshots := newDir(t), t.TempDir()
	url, _ := serving(t, "-d", served, "--self-metrics=false", "--enable-admin-api", "--snapshot-dir", snapshots, "--query-memory-limit", "1KiB")
	for _, where := range [][]string{{"-d", newDir(t)}, {"--url", url}} {
		with := func(args ...string) []string { return append(append([]string{"events"}, args...), where...) }
		invoke(t, exitFailure, signupScript, with()...).prints("remembered plans").warns("ends in line 7", "column 18: expected a context")
		succeed(t, with(`STORE signup FOR "=cmd" AT 2024-05-16 PAYLOAD {"plan": "free"}`)...)
		succeed(t, with("SHOW plans")...).is("plan  count  sum(seats)\nfree      1\npro       1           5\n")
		succeed(t, with("QUERY signup LIMIT 1", "--format", "csv")...).is("timestamp,context,plan,seats\n2024-05-16T00:00:00Z,'=cmd,free,\n")
		succeed(t, with("EXPLAIN QUERY signup FOR x")...).prints("shard").warns("skips")
		if wide := with("QUERY signup BY plan" + strings.Repeat(" COUNT", 20)); where[0] == "-d" {
			fail(t, append(wide, "--query-memory-limit", "1KiB")...).warns("more than 1024 bytes")
		} else {
			fail(t, wide...).warns("more than 1024 bytes")
		}
		fail(t, with("QUERY login")...).warns(`no event type "login"`)

		export := succeed(t, with("export", "--from", "2024-05-17")...).stdout
		invoke(t, 0, export, with("import", "-", "--tenant", "acme")...).is("stored 1 event\n")
		const rows = "time,user,plan,seats\n2024-05-18,a,team,1\n2024-05-18,b,pro,many\n"
		invoke(t, exitFailure, rows, with("import", "-", "--type", "signup", "--tenant", "acme")...).warns(`--widen to run DEFINE signup (plan enum("free", "pro", "team")`)
		invoke(t, exitFailure, rows, with("import", "-", "--type", "signup", "--tenant", "acme", "--widen")...).prints("stored 1 event").warns(`:3: column "seats": "many" is no int`)
		succeed(t, with("QUERY signup SUM(seats)", "--tenant", "acme", "--format", "jsonl")...).is(`{"sum(seats)":6}` + "\n")
		succeed(t, append([]string{"stats"}, where...)...).prints("events         2 of tenant acme", "from 2024-05-16T00:00:00Z")
	}
	succeed(t, "snapshot", "--url", url, "one")
	succeed(t, "verify", "-d", filepath.Join(snapshots, "one")).prints("ok: 4 events")
}

func TestAFolderTakesEventsAndMetricsInEitherOrder(t *testing.T) {
	t.Parallel()
	script, _, _ := strings.Cut(signupScript, "\nSTORE signup FOR =")
	for _, metricsFirst := range []bool{true, false} {
		dir, snapshot, restored := newDir(t), newDir(t), newDir(t)
		if fail(t, "events", "-d", dir, "LIST TYPES").warns("no event store"); metricsFirst {
			dir = storeOf(t, "up value=1 1")
		}
		invoke(t, 0, script, "events", "-d", dir)
		succeed(t, "compact", "-d", dir).prints("compacted events")
		succeed(t, "snapshot", "-d", dir, snapshot)
		fail(t, "snapshot", "-d", dir, snapshot).warns("not empty")
		succeed(t, "restore", snapshot, "-d", restored)
		invoke(t, 0, "up value=2 2", "import", "-d", restored, "-")
		succeed(t, "events", "-d", restored, "SHOW plans").prints("pro       1")
		succeed(t, "stats", "-d", restored, "--json").prints(`"series": 1`, `"events": 1`)

		segment := check(filepath.Glob(filepath.Join(snapshot, "events", "segments", "*.seg")))[0]
		must(os.Remove(segment)) // it is linked to the others
		must(os.WriteFile(segment, []byte("rotten"), 0o600))
		fail(t, "verify", "-d", snapshot).warns(segment, "tsink repair")
		fail(t, "restore", snapshot, "-d", newDir(t)).warns(segment)
		succeed(t, "repair", "-d", snapshot).prints("lost events of signup", ".damaged")
		succeed(t, "verify", "-d", snapshot).prints("ok: 0 events")
	}
	fail(t, "events", "-d", filepath.Dir(writeFile(t, "letter", "")), "DEFINE a ()").warns("not a tsink store")
}

func TestEventFilesAreReadRightOrNotAtAll(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ input, flags, want string }{
		{"\ufeffTitle\r\n\r\nDatum;Zeit;Preis;PLZ\r\n13.05.2024;09:30;1.234,5;01067\r\n", "--zone Europe/Berlin", `{"timestamp":"2024-05-13T07:30:00Z","context":"t","Preis":1234.5,"PLZ":"01067"}`},
		{"time,name,n\n2024-05-13,Jos\xe9,n/a\n2024-05-14,None,2\n", "", `"name":"José","n":null}` + "\n" + `{"timestamp":"2024-05-14T00:00:00Z","context":"t","name":"None","n":2}`},
		{`{"ts":1715592600123,"user_id":7,"geo":{"lat":1},"tags":["a", 1],"ok":true,"context":null}`, "", `09:30:00.123Z","context":"7","geo.lat":1,"tags":"[\"a\",1]","ok":true,"context_2":null}`},
		{"time,n\n01/02/2024,1\n", "", "--date-order"},
		{"time,n\n01/02/2024,1\n", "--date-order dmy", "2024-02-01"},
		{"time;n\n2024-05-13;1.234\n2024-05-14;2.345\n", "", "--decimal"},
		{"time,n\n01.02.2024,1\n", "--date-order mdy", "2024-01-02"},
		{"time,n\n24/05/17,1\n", "--date-order ymd", "2024-05-17"},
		{"date,n\n202405170930,1\n", "", "2024-05-17T09:30:00Z"},
		{"date,time\n20240517,09:30\n", "", "2024-05-17T09:30:00Z"},
		{"time,v,sku,phone,f\n2024-05-17,1.2.10,10-11-12,+4917612345678,'=1\n", "", `"v":"1.2.10","sku":"10-11-12","phone":"+4917612345678","f":"=1"`},
		{"time,user,n\n2024-05-17,a,#DIV/0!\n2024-05-18,b,2\n2024-05-19,b,2\nTotal,,4\n```\n", "", `"context":"a","n":null}` + "\n" + `{"timestamp":"2024-05-18T00:00:00Z","context":"b","n":2}`},
		{"time,n\n2024-03-31 02:30,1\n2024-04-01 02:30,2\n", "--zone Europe/Berlin", "skip that hour"},
		{"time,n\n2024-10-27 01:00,1\n2024-10-27 02:30,1\n", "--zone Europe/Berlin", "line 3, column \"time\": \"2024-10-27 02:30\" comes twice"},
		{"time,n\n2024-10-27 02:30,1\n", "--zone Europe/Berlin --repeated-hour first", "T00:30"},
		{"time,n\n2024-10-27 01:00,1\n2024-10-27 02:40,2\n2024-10-27 02:10,3\n", "--zone Europe/Berlin", `00:40:00Z","context":"t","n":2}` + "\n" + `{"timestamp":"2024-10-27T01:10`},
		{"time,n\n2024-10-27 02:10,3\n2024-10-27 02:40,2\n2024-10-27 01:00,1\n", "--zone Europe/Berlin", `00:40:00Z","context":"t","n":2}` + "\n" + `{"timestamp":"2024-10-27T01:10`},
		{`[{"time": "1715938200", "n": "n/a"},` + "\n" + `{"time": "1715938201",` + "\n" + `"n": 2}]`, "", `09:30:01Z","context":"t","n":2}`},
		{"[\n{\"time\": \"2024-05-17\"},\n{\n\"time\": \"2024-05-17\", \"a\": 1, \"a\": 2}]", "", `:3: the key "a" is there twice`},
		{"[{\"time\": \"2024-05-17\"}\n", "", "after line 1: unexpected"},
		{"a,b\n1,2\n", "", "--time-column"},
		{"date,b\n45425,2\n", "", "day numbers"},
		{"# from the shop\n{\"time\": \"2024-05-13\", \"n\": 1}\n", "", `"n":1`},
		{"a,b\n1,2\n", "--time-column a --time-unit s", "1970-01-01T00:00:01Z"},
		{"time,a,b\n2024-05-13,1,2\n2024-05-14,1,2\n2024-05-15,1", "", ":4: the row has 2 cells"},
	} {
		var out strings.Builder
		dir := newDir(t)
		args := append([]string{"events", "import", "-d", dir, "--type", "t", "-"}, strings.Fields(c.flags)...)
		if run(t.Context(), args, strings.NewReader(c.input), &out, &out) == 0 {
			succeed(t, "events", "-d", dir, "--format", "jsonl", "QUERY t").prints(c.want)
		} else if !strings.Contains(out.String(), c.want) {
			t.Errorf("%q: no %s in %s", c.input, c.want, out.String())
		}
	}
}

func TestEventsCannotCommandATerminal(t *testing.T) {
	t.Parallel()
	folder := &eventshell.Folder{Dir: newDir(t), Tenant: events.DefaultTenant, MayCreate: func() error { return nil }}
	defer folder.Close()
	for name, format := range eventshell.Formats {
		var out strings.Builder
		shell := eventshell.Shell{Store: folder, Stdout: &out, Stderr: &out, Format: format, OnTerminal: true}
		script := `DEFINE t (s string)
STORE t FOR "\u001b[2J" PAYLOAD {"s": "\u009b2J\u007f"}
QUERY t
REPLAY FOR "\u001b[2J"
EXPLAIN QUERY t WHERE s = "\u009b"
` + "QUERY t \x1b"
		must(shell.Prompt(t.Context(), strings.NewReader(script), true))
		if text := out.String(); strings.ContainsAny(text, "\x1b\u009b\x7f") || !strings.Contains(text, "2J") {
			t.Errorf("%s: %q", name, text)
		}
	}
}

func TestAnImportThatFailsMidwaySaysWhatIsLeft(t *testing.T) {
	t.Parallel()
	fs := vfs.NewMem()
	folder := &eventshell.Folder{Dir: "events", Tenant: events.DefaultTenant, Options: []events.Option{events.WithFS(fs)}, MayCreate: func() error { return nil }}
	defer folder.Close()
	fs.SetHook(func(op vfs.Op) error {
		if op.Mutates() && strings.Contains(filepath.ToSlash(op.Path), "log/3") { // the shard of "a"
			return syscall.ENOSPC
		}
		return nil
	})
	im := eventshell.Importer{Store: folder, Report: io.Discard}
	err := im.Import(t.Context(), writeFile(t, "t.csv", "time,user\n2024-05-17,a\n2024-05-17,c\n2024-05-18,a\n"))
	if !errors.Is(err, events.ErrDiskFull) || im.Stored != 1 || !strings.HasSuffix(err.Error(), "not stored: line 2, 4, and all from 5 on") {
		t.Errorf("stored %d: %v", im.Stored, err)
	}
}
