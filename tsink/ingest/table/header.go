package table

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// unitRows is how many rows under the header may describe the columns.
const unitRows = 3

// cutHeader finds the header and returns the records of data.
func (s *Shape) cutHeader(records []record) ([]record, error) {
	header := -1
	switch s.HeaderLine {
	case NoHeader:
	case 0:
		end := s.findData(records)
		if first := s.findLevels(records[:end]); first >= 0 {
			s.Names, s.HeaderLine, s.DataLine = joinLevels(records[first:end]), records[first].line, records[end-1].line+1
			return records[end:], nil
		}
		header = s.findHeader(records[:end])
	default:
		if header = slices.IndexFunc(records, func(r record) bool { return r.line == s.HeaderLine }); header < 0 {
			return nil, fmt.Errorf("no header begins at line %d", s.HeaderLine)
		}
	}
	if header < 0 {
		if s.HeaderLine == 0 {
			// Titles may stand above a table without a header too.
			for len(records) > 1 && filled(records[0].cells) < 2 && len(s.Kinds) > 1 && !s.isData(records[0].cells) {
				records = records[1:]
			}
		}
		s.HeaderLine, s.DataLine = NoHeader, records[0].line
		return records, nil
	}
	s.Names, s.HeaderLine = records[header].cells, records[header].line
	s.DataLine = s.HeaderLine + 1
	records = records[header+1:]
	for n := 0; n < unitRows && len(records) > 1 && s.isUnits(records[0].cells); n++ {
		records = records[1:]
		s.DataLine = records[0].line
	}
	s.completeHeader(records)
	return records, nil
}

// findData returns the index of the first record of data.
func (s *Shape) findData(records []record) int {
	end := slices.IndexFunc(records, func(r record) bool { return s.isData(r.cells) })
	if end < 0 {
		return 1
	}
	// "Exported,2024-01-01" above the header can pass for data, but not for long.
	for i := end + 1; i < min(end+8, len(records)); i++ {
		cells, first := records[i].cells, records[end].cells
		named := slices.IndexFunc(cells, NamesTime)
		if named < 0 || isComment(cells) || s.isData(cells) {
			continue
		}
		if end > 0 && slices.Contains(records[end-1].cells, cells[named]) {
			break // a short table, and the header of the next
		}
		if filled(cells) > filled(first) || len(first) > len(s.Kinds) && len(cells) == len(s.Kinds) {
			return i + 1
		}
	}
	return end
}

// findHeader takes the record above the data that names the most columns. Of
// equals it takes the last, unless both are made like a header and its units.
func (s *Shape) findHeader(above []record) int {
	header, best, width := -1, 0, len(s.Kinds)
	for i, rec := range above {
		score := 2 * filled(rec.cells[:min(len(rec.cells), width)])
		if filled(rec.cells) > width && len(above) > 1 {
			score-- // more like a logger's line about itself
		}
		timed := slices.ContainsFunc(rec.cells, NamesTime)
		if timed {
			score += 3
		}
		if slices.ContainsFunc(rec.cells, func(c string) bool { return KindOf(c) >= Numeric }) {
			score -= 2 // more like a spoilt first row, or a detail of the export
		}
		units := header >= 0 && score == best && width > 2 && above[header].line+1 == rec.line &&
			(timed || isComment(rec.cells)) && isComment(rec.cells) == isComment(above[header].cells)
		if header >= 0 && isComment(above[header].cells) && !isComment(rec.cells) && timed {
			best = min(best, score) // annotations, as InfluxDB writes them
		}
		if len(rec.cells) >= min(2, width) && score >= best && !units {
			header, best = i, score
		}
	}
	return header
}

// findLevels returns where a header begins that has a row for each level of the
// names, and then one for the name of the first column, as pandas writes it.
func (s *Shape) findLevels(above []record) int {
	last, width := len(above)-1, len(s.Kinds)
	if last < 2 || width < 2 || len(above[last].cells) != width || filled(above[last].cells[1:]) > 0 {
		return -1
	}
	first := last
	for first > 0 && len(above[first-1].cells) == width && filled(above[first-1].cells[1:]) == width-1 {
		first--
	}
	if last-first < 2 {
		return -1
	}
	return first
}

func joinLevels(rows []record) []string {
	names := slices.Clone(rows[len(rows)-1].cells)
	for i := 1; i < len(names); i++ {
		var levels []string
		for _, row := range rows[:len(rows)-1] {
			levels = append(levels, row.cells[i])
		}
		names[i] = strings.Join(levels, " ")
	}
	return names
}

// completeHeader adds the one name that is missing where R leaves out that of
// its row names, or spaces split a time as they do the columns.
func (s *Shape) completeHeader(records []record) {
	if len(s.Names) != len(s.Kinds)-1 || s.Kinds[len(s.Names)] == Empty {
		return
	}
	named := slices.IndexFunc(s.Names, NamesTime)
	switch day := slices.IndexFunc(s.Kinds, func(k Kind) bool { return k >= Day }); {
	case day < 0:
	case s.Separator == ' ' && day < len(s.Names) && s.Kinds[day+1] == Clock:
		s.Names = slices.Insert(s.Names, day+1, "")
	case s.Separator == ' ' && day == 0 && named < 0, day > 0 && named != day && numbered(records):
		s.Names = slices.Insert(s.Names, 0, "")
	}
}

// numbered reports whether the records begin with rising whole numbers.
func numbered(records []record) bool {
	last := -1
	for _, rec := range records {
		n, err := strconv.Atoi(rec.cells[0])
		if err != nil || n <= last {
			return false
		}
		last = n
	}
	return true
}

// isData goes by the date columns, because a header may be made of numbers,
// and by the numeric columns if there are none.
func (s *Shape) isData(cells []string) bool {
	dated := slices.ContainsFunc(s.Kinds, func(k Kind) bool { return k >= Day })
	votes := 0
	for i, want := range s.Kinds[:min(len(cells), len(s.Kinds))] {
		switch got := KindOf(cells[i]); {
		case dated && want >= Day && got >= Day:
			return true
		case !dated && want == Numeric && got == Numeric:
			votes++
		case !dated && want == Numeric && got > Empty:
			if NamesTime(cells[i]) {
				return false
			}
			votes--
		}
	}
	return votes > 0 && !countsYears(cells)
}

// countsYears knows the header of a table with a column a year.
func countsYears(cells []string) bool {
	last, years := 0, 0
	for _, c := range cells {
		if KindOf(c) != Numeric {
			continue
		}
		year, err := strconv.Atoi(c)
		if err != nil || year < 1700 || year > 2200 || year <= last {
			return false
		}
		last, years = year, years+1
	}
	return years > 1 && KindOf(cells[0]) != Numeric
}

func (s *Shape) isUnits(cells []string) bool {
	return slices.Contains(s.Kinds, Numeric) && !slices.ContainsFunc(cells, func(c string) bool { return KindOf(c) >= Numeric })
}

func isComment(cells []string) bool { return strings.HasPrefix(cells[0], "#") }

func filled(cells []string) (n int) {
	for _, c := range cells {
		if strings.TrimSpace(c) != "" {
			n++
		}
	}
	return n
}
