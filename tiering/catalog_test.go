package tiering

import (
	"bytes"
	"errors"
	"testing"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/segfmt"
)

func sampleCatalog() *Catalog {
	e := Entry{segfmt.Manifest{Meta: segfmt.Meta{ID: 7, Lane: 1}, MinTime: -3, MaxTime: 9}, Cold, roaring64.BitmapOf(1, 2, 1<<40)}
	return &Catalog{
		Generation: 3, Segments: []Entry{e}, Tombstones: []byte("t"), Note: []byte("n"),
		origin: 1, writer: 2, token: 3, retired: []retired{{folder(&e.Manifest, Warm), 1e9}},
	}
}

func TestCatalogSurvivesEncodingButNoDamage(t *testing.T) {
	data := sampleCatalog().encode()
	if c, err := DecodeCatalog("c", data); err != nil || !bytes.Equal(c.encode(), data) {
		t.Fatalf("decoded %+v, %v", c, err)
	}
	body := data[sealHeader : len(data)-4]
	for i := range data {
		flipped := bytes.Clone(data)
		flipped[i] ^= 4
		for _, bad := range [][]byte{flipped, data[:i], binio.Seal(catalogMagic, version, body[:i%len(body)])} {
			if _, err := DecodeCatalog("c", bad); !errors.Is(err, binio.ErrCorrupt) {
				t.Fatalf("damage at %d: %v", i, err)
			}
		}
	}
	if _, err := DecodeCatalog("c", binio.Seal(catalogMagic, version+1, body)); !errors.Is(err, binio.ErrVersion) {
		t.Errorf("a newer version: %v", err)
	}
}

func TestCatalogThatMakesNoSenseIsRefused(t *testing.T) {
	for name, spoil := range map[string]func(*Catalog){
		"repeated segment": func(c *Catalog) { c.Segments = append(c.Segments, c.Segments[0]) },
		"unknown tier":     func(c *Catalog) { c.Segments[0].Tier = tierCount },
		"unknown lane":     func(c *Catalog) { c.Segments[0].Lane = 2 },
		"foreign folder":   func(c *Catalog) { c.retired[0].folder = "warm" },
	} {
		c := sampleCatalog()
		spoil(c)
		if _, err := DecodeCatalog("c", c.encode()); !errors.Is(err, binio.ErrCorrupt) {
			t.Errorf("%s: %v", name, err)
		}
	}
}
