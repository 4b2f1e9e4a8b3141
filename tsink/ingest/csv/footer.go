package csv

import (
	"slices"

	"github.com/tsink/tsink-go/tsink/ingest/table"
)

const maxFooter = 50

var footerWords = []string{
	"total", "totals", "sum", "average", "avg", "mean", "min", "max", "minimum", "maximum", "count", "rows", "row",
	"source", "sources", "note", "notes", "copyright", "©", "generated", "exported", "created", "downloaded", "end",
	"summe", "gesamt", "mittelwert", "quelle", "stand", "totaal", "totale", "moyenne", "fuente", "合計", "平均",
}

// footer finds the totals and remarks under a table. They must look the part,
// because a last row that is merely spoilt has to be refused.
type footer struct {
	line     int // where it begins, if no row of data follows
	rows     int64
	lastLine int
}

func (f *footer) addData(r record) { *f = footer{lastLine: r.line} }

// addOther takes a record that has no time, or not the cells of the header.
func (f *footer) addOther(r record, time string) {
	apart := f.rows > 0 || f.lastLine > 0 && r.line > f.lastLine+1
	f.lastLine = r.line
	numbered := slices.ContainsFunc(r.cells, func(c string) bool { return c != "" && c[0] >= '0' && c[0] <= '9' })
	first := r.cells[max(slices.IndexFunc(r.cells, func(c string) bool { return c != "" }), 0)]
	labelled := slices.ContainsFunc(table.Words(first+" "+time), func(w string) bool { return slices.Contains(footerWords, w) })
	dated := slices.ContainsFunc(r.cells, func(c string) bool { return table.KindOf(c) >= table.Day })
	belongs := labelled && (!dated || apart) || !numbered && apart
	if !belongs || f.rows == maxFooter {
		f.line, f.rows = 0, 0
	} else if f.rows++; f.rows == 1 {
		f.line = r.line
	}
}
