package text

import (
	"errors"
	"reflect"
	"testing"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/fuzz/internal/bound"
	"github.com/tsink/tsink-go/tsink/events"
)

var eventStatements = []string{
	`DEFINE e (plan enum(free, "pro"), n int optional, x float optional, ok bool optional, due datetime optional, s string optional)`,
	`STORE e FOR a AT 2024-05-17T09:30:00Z PAYLOAD {"plan": "pro", "n": 1, "x": -1.5, "ok": true, "due": 5, "s": "é"}`,
	`STORE e FOR 'b' AT -9000000000 PAYLOAD {"plan": "free", "n": -9223372036854775808, "x": 1e308}`,
	`REMEMBER QUERY e SINCE 1970-01-01 COUNT, SUM(x), MIN(s) BY plan, ok PER 3mo AS r KEEP 5 ROWS KEEP 9000w`,
	`QUERY e FOR a WHERE NOT (n IN (1, 2.5) OR s >= "") AND due IS NOT NULL RETURN [x, "n"] DESC LIMIT 3`,
	`EXPLAIN QUERY e UNTIL 2030-01-01 WHERE x != 0 AVG(n) PER week`, `REPLAY FOR a`, `SHOW r`, `LIST TYPES`,
}

// FuzzEventLanguage runs whatever parses. A query must print as itself, and give the same
// with indexes as without.
func FuzzEventLanguage(f *testing.F) {
	for _, s := range eventStatements {
		f.Add(s)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var statement *events.Statement
		var err error
		bound.Run(t, bound.Decoder, len(text), func() { statement, err = events.Parse(text) })
		if err != nil {
			if bad, ok := errors.AsType[*events.SyntaxError](err); !ok || bad.Offset > len(text) || err.Error() == "" {
				t.Fatalf("%#v points nowhere", err)
			}
			return
		}
		s, err := events.Open("store", events.WithFS(vfs.NewMem()), events.WithManualMaintenance(), events.WithShards(1), events.WithZoneEvents(1))
		if err != nil {
			t.Fatal(err)
		}
		rows := func(r *events.Result, err error) ([][]events.Value, error) {
			if err != nil {
				return nil, err
			}
			return r.Collect()
		}
		for _, text := range eventStatements[:4] {
			_, failed := s.Exec(t.Context(), text)
			err = errors.Join(err, failed)
		}
		err = errors.Join(err, s.Flush(t.Context()))
		if indexed, refused := rows(s.Run(t.Context(), statement)); refused == nil && statement.Verb() == "QUERY" {
			q := statement.Query()
			q.NoIndexes = true
			if scanned, err := rows(s.Exec(t.Context(), q.String())); err != nil || !reflect.DeepEqual(indexed, scanned) {
				t.Fatalf("%v, but %s gives %v, %v", indexed, q, scanned, err)
			}
		}
		_, damage := s.Verify(t.Context())
		if err = errors.Join(err, damage, s.Close()); err != nil {
			t.Fatal(err)
		}
	})
}
