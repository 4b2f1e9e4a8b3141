package vfs

import "slices"

const (
	pageSize    = 4096
	maxFileSize = 64 << 30 // bounds the page table
)

// content is a sparse byte string whose copies share pages until one writes.
// Bytes that no page holds are zeros, and no page holds bytes past size.
type content struct {
	pages []page
	size  int64
}

type page struct {
	data  []byte
	owned bool // nothing else refers to data, so it may change in place
}

func (c *content) page(i int) []byte {
	if i < len(c.pages) {
		return c.pages[i].data
	}
	return nil
}

// share returns page i, which from then on never changes.
func (c *content) share(i int) []byte {
	if i < len(c.pages) {
		c.pages[i].owned = false
	}
	return c.page(i)
}

func (c *content) setPage(i int, p page) {
	if missing := i + 1 - len(c.pages); missing > 0 {
		c.pages = append(c.pages, make([]page, missing)...)
	}
	c.pages[i] = p
}

func (c *content) clone() content {
	for i := range c.pages {
		c.pages[i].owned = false
	}
	return content{pages: slices.Clone(c.pages), size: c.size}
}

func (c *content) readAt(p []byte, off int64) int {
	p = p[:max(0, min(int64(len(p)), c.size-off))]
	for rest := p; len(rest) > 0; {
		data, at := c.page(int(off/pageSize)), int(off%pageSize)
		n := min(len(rest), pageSize-at)
		copied := copy(rest[:n], data[min(at, len(data)):])
		clear(rest[copied:n])
		rest, off = rest[n:], off+int64(n)
	}
	return len(p)
}

func (c *content) writeAt(p []byte, off int64) {
	for len(p) > 0 {
		i, at := int(off/pageSize), int(off%pageSize)
		n := min(len(p), pageSize-at)
		data := c.page(i)
		length := max(len(data), at+n)
		if length > cap(data) || !c.pages[i].owned {
			data = append(make([]byte, 0, min(2*length, pageSize)), data...)
		}
		data = append(data, make([]byte, length-len(data))...)
		copy(data[at:], p[:n])
		c.setPage(i, page{data: data, owned: true})
		p, off = p[n:], off+int64(n)
		c.size = max(c.size, off)
	}
}

func (c *content) resize(size int64) {
	c.size = size
	last, keep := int(size/pageSize), int(size%pageSize)
	if last >= len(c.pages) {
		return
	}
	p := &c.pages[last]
	p.data = p.data[:min(keep, len(p.data))]
	c.pages = slices.Delete(c.pages, last+1, len(c.pages))
}
