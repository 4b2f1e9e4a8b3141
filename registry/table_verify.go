package registry

// Verify decodes every block, and checks that the dictionary is sorted and
// valid and that the posting lists say exactly what the rows say. Page
// checksums are the business of the files' own Verify.
func (t *Table) Verify() error {
	if t.postings == nil {
		return errNoPostings
	}
	if _, err := t.idBlocks.Scan(0); err != nil {
		return err
	}
	c := t.scan()
	if err := c.verifyDict(); err != nil {
		return err
	}
	// Sums of row hashes compare the two sides without holding either.
	sums := make([]uint64, t.pairs())
	for row := range uint32(t.rows) {
		cells, _, err := c.row(row)
		if err != nil {
			return err
		}
		for _, pair := range cells {
			sums[pair] += hashRow(row)
		}
	}
	for pair, sum := range sums {
		rows, err := c.postings(uint32(pair))
		if err != nil {
			return err
		}
		for _, row := range rows.slice() {
			sum -= hashRow(row)
		}
		if sum != 0 || rows.len() == 0 {
			return t.lists.Corrupt(0, "the posting list of label %d (%s) disagrees with the series", pair, t.names[t.nameOf(uint32(pair))])
		}
	}
	return nil
}

func (c *cursor) verifyDict() error {
	t := c.table
	for i, name := range t.names {
		last := ""
		err := c.values(t.starts[i], t.starts[i+1], func(_ uint32, value string) error {
			valid := Label{name, value}.flaw() == ""
			if i == 0 {
				_, err := NewIdentity(value, nil)
				valid = err == nil
			}
			if !valid || value <= last {
				return t.file.Corrupt(0, "value %.80q of label %q is invalid or out of order", value, name)
			}
			last = value
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}
