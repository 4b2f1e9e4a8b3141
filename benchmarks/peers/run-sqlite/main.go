// Command run-sqlite runs the event workload on SQLite itself, through cgo. It uses the
// driver directly, as database/sql would only add to its times.
package main

import (
	"database/sql/driver"
	"errors"
	"io"
	"path/filepath"
	"slices"
	"strings"

	"github.com/mattn/go-sqlite3"

	"github.com/tsink/tsink-go/benchmarks/eventload"
	"github.com/tsink/tsink-go/benchmarks/runner"
)

func main() {
	eventload.Register(open)
	runner.Main(runner.Engine{})
}

// A commit is durable, and everything else is set for speed: the whole database fits the
// cache, and checkpoints are rare.
var setUp = []string{
	"PRAGMA locking_mode = EXCLUSIVE", "PRAGMA journal_mode = WAL", "PRAGMA synchronous = FULL",
	"PRAGMA cache_size = -1000000", "PRAGMA wal_autocheckpoint = 100000", "PRAGMA temp_store = MEMORY", "PRAGMA threads = 2",
	`CREATE TABLE IF NOT EXISTS shop (time INTEGER NOT NULL, context TEXT NOT NULL, action TEXT NOT NULL, country TEXT NOT NULL,
		items INTEGER NOT NULL, latency INTEGER NOT NULL, member INTEGER NOT NULL, amount REAL NOT NULL)`,
	"CREATE INDEX IF NOT EXISTS by_context ON shop (context)",
	"CREATE INDEX IF NOT EXISTS by_time ON shop (time)",
}

const rowsAStatement = 50

type store struct {
	driver.Conn
	prepared map[string]driver.Stmt
}

func open(dir string) (eventload.Store, error) {
	conn, err := new(sqlite3.SQLiteDriver).Open(filepath.Join(dir, "events.db") + "?_mutex=no")
	s := &store{conn, map[string]driver.Stmt{}}
	for i := 0; err == nil && i < len(setUp); i++ {
		err = s.each(setUp[i], nil, nil)
	}
	return s, err
}

func (s *store) each(sql string, args []driver.Value, visit func([]driver.Value)) (err error) {
	if s.prepared[sql] == nil {
		if s.prepared[sql], err = s.Prepare(sql); err != nil {
			return err
		}
	}
	rows, err := s.prepared[sql].Query(args) //nolint:staticcheck // the driver's only call that takes plain values
	if err != nil {
		return err
	}
	for row := make([]driver.Value, len(rows.Columns())); err == nil; {
		if err = rows.Next(row); err == nil && visit != nil {
			visit(row)
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return errors.Join(err, rows.Close())
}

func (s *store) Append(batch []eventload.Event) error {
	err := s.each("BEGIN", nil, nil)
	var args []driver.Value
	for part := range slices.Chunk(batch, rowsAStatement) {
		args = args[:0]
		for _, e := range part {
			args = append(args, e.Millis, e.Context, e.Action, e.Country, e.Items, e.Latency, e.Member, e.Amount)
		}
		// OR FAIL spares each statement a journal of its own.
		err = errors.Join(err, s.each("INSERT OR FAIL INTO shop VALUES "+strings.Repeat(",(?,?,?,?,?,?,?,?)", len(part))[1:], args, nil))
	}
	return errors.Join(err, s.each("COMMIT", nil, nil))
}

func (s *store) Settle() error { return nil }

func (s *store) Compact() error {
	return errors.Join(s.each("VACUUM", nil, nil), s.each("ANALYZE", nil, nil))
}

func (s *store) Aggregate(q eventload.Query) (t eventload.Totals, err error) {
	err = s.each(q.SQL, nil, func(row []driver.Value) { t.Add(row[1].(int64), row[2].(float64)) })
	return t, err
}

func (s *store) Lookup(context string) (t eventload.Totals, err error) {
	err = s.each("SELECT * FROM shop WHERE context = ? ORDER BY time", []driver.Value{context}, func(row []driver.Value) { t.Add(1, row[7].(float64)) })
	return t, err
}

func (s *store) Close() (err error) {
	for _, statement := range s.prepared {
		err = errors.Join(err, statement.Close())
	}
	return errors.Join(err, s.Conn.Close())
}
