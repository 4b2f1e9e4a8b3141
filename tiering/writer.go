package tiering

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	iofs "io/fs"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"time"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/vfs"
)

// StateFile is the file in a Writer's folder that proves its claim on the catalog.
const StateFile = "tier.state"

const (
	stateMagic = "TSTS"
	// maxTokens bounds the commits whose outcome a writer keeps open.
	maxTokens = 64
)

// WriterOptions configure a Writer.
type WriterOptions struct {
	// FS and Dir are a local folder that exists and that no other Writer is using. It
	// holds StateFile, and the one segment that is being staged.
	FS  vfs.FS
	Dir string
	// ID tells this writer from others. Two with one ID and copies of one StateFile are
	// told apart too: whichever commits first keeps the catalog.
	ID uint64
	// Grace is how long objects outlive the last catalog that named them, for readers
	// that have not seen a newer one. The default is 15 minutes.
	Grace time.Duration
	Clock func() time.Time
}

// Writer changes what the buckets hold. After any error or crash the catalog is the old
// or the new one, all that it names is there, and the call may be made again.
type Writer struct {
	remote *Remote
	opts   WriterOptions

	// catalog is nil while the bucket's is not known. Its generation is 0 if there is none.
	catalog     *Catalog
	conditional []*link         // buckets seen to honour conditional writes
	verified    map[string]bool // folders uploaded, but not yet committed
	scanned     time.Time       // for orphans
}

// NewWriter returns a Writer. It does no I/O.
func NewWriter(r *Remote, o WriterOptions) *Writer {
	if o.FS == nil {
		o.FS = vfs.OS()
	}
	if o.Clock == nil {
		o.Clock = time.Now
	}
	o.Grace = cmp.Or(o.Grace, 15*time.Minute)
	return &Writer{remote: r, opts: o, verified: make(map[string]bool)}
}

// tokens returns those of the catalogs that this writer may have made last.
func (w *Writer) tokens() (tokens []uint64, err error) {
	name := filepath.Join(w.opts.Dir, StateFile)
	data, err := vfs.ReadFile(w.opts.FS, name)
	if errors.Is(err, iofs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	if data, err = binio.Unseal(name, data, stateMagic, version); err != nil {
		return nil, err
	}
	d := binio.NewDecoder(data)
	for n := d.Count(8); n > 0; n-- {
		tokens = append(tokens, d.Uint64())
	}
	return tokens, binio.Locate(d.Finish(), name, sealHeader)
}

// announce stores the token of a commit before it is tried. Earlier attempts on top of
// the same catalog stay, since a request that timed out may yet arrive.
func (w *Writer) announce(base, token uint64) error {
	tokens, err := w.tokens()
	if err != nil && !errors.Is(err, binio.ErrCorrupt) { // only a take-over gets here with that
		return err
	}
	if len(tokens) == 0 || tokens[0] != base {
		tokens = []uint64{base}
	}
	tokens = append(slices.Delete(tokens, 1, max(len(tokens)+2-maxTokens, 1)), token)
	b := binary.AppendUvarint(nil, uint64(len(tokens)))
	for _, t := range tokens {
		b = binary.LittleEndian.AppendUint64(b, t)
	}
	return vfs.Replace(w.opts.FS, filepath.Join(w.opts.Dir, StateFile), binio.Seal(stateMagic, version, b))
}

// Check reads the catalog, and fails with ErrSecondWriter if another writer made it, or
// with ErrWrongBucket if the first bucket is not the one that this writer has used.
func (w *Writer) Check(ctx context.Context) error {
	known := w.catalog
	if w.catalog = nil; known != nil && known.Generation == 0 {
		known = nil
	}
	c, err := w.remote.Catalog(ctx, known)
	if errors.Is(err, ErrNoCatalog) {
		clear(w.verified)
		c, err = &Catalog{origin: w.opts.ID}, w.checkWithoutCatalog(ctx)
	} else if err == nil && c != known {
		err = w.checkWriter(c)
	}
	if err == nil {
		w.catalog = c
	}
	return err
}

func (w *Writer) checkWriter(c *Catalog) error {
	tokens, err := w.tokens()
	if err == nil && (c.writer != w.opts.ID || !slices.Contains(tokens, c.token)) {
		return fmt.Errorf("%s: %w", w.remote.bucket(Warm), ErrSecondWriter)
	}
	return err
}

// Catalog returns the catalog as the writer knows it, which is empty if there is none. It
// calls Check only at first, and after that or a commit has failed.
func (w *Writer) Catalog(ctx context.Context) (*Catalog, error) {
	if w.catalog != nil {
		return w.catalog, nil
	}
	err := w.Check(ctx)
	return w.catalog, err
}

// TakeOver makes this the catalog's writer, and returns the catalog. The former writer
// is refused from then on. accept may object; it is told whether StateFile is that of
// the catalog's last commit. The commit is the last step, and replaces only a catalog that
// accept has seen. So an error leaves the former writer in place, unless the bucket
// carried the commit out and then stopped answering.
func (w *Writer) TakeOver(ctx context.Context, accept func(c *Catalog, current bool) error) (*Catalog, error) {
	tokens, err := w.tokens()
	if err != nil && !errors.Is(err, binio.ErrCorrupt) {
		return nil, err
	}
	for range attempts {
		var c *Catalog
		if c, err = w.remote.Catalog(ctx, nil); err == nil {
			err = accept(c, slices.Contains(tokens, c.token))
		}
		if err != nil {
			return nil, err
		}
		var base uint64 // a take-over that fails must leave no claim that was not there
		if w.catalog = c; slices.Contains(tokens, c.token) {
			base = c.token
		}
		if err = w.commitOn(ctx, base, *c); !errors.Is(err, ErrSecondWriter) { // or the former one was quicker
			if err != nil && w.Check(ctx) == nil && w.catalog.Generation > c.Generation {
				err = nil // only the answer was lost
			}
			break
		}
	}
	return w.catalog, err
}

// commit replaces the catalog that the writer knows with next.
func (w *Writer) commit(ctx context.Context, next Catalog) error {
	return w.commitOn(ctx, w.catalog.token, next)
}

// commitOn is commit for a writer that has a claim on the catalog with the token base.
func (w *Writer) commitOn(ctx context.Context, base uint64, next Catalog) error {
	r, old := w.remote, w.catalog
	w.catalog = nil
	next.Generation, next.origin, next.writer, next.token = old.Generation+1, old.origin, w.opts.ID, rand.Uint64()|1
	data := next.encode()
	if len(data) > MaxLoad {
		return fmt.Errorf("the catalog would have %d bytes, and the limit is %d", len(data), MaxLoad)
	}
	if err := w.announce(base, next.token); err != nil {
		return err
	}
	var err error
	if next.version, err = r.swap(ctx, r.bucket(Warm), catalogKey, data, old.version); err == nil {
		w.catalog = &next
	} else if !causedBy(err, ErrConflict) {
		return err
	} else if checkErr := w.Check(ctx); checkErr != nil {
		return checkErr
	} else if w.catalog.token != next.token { // or else only the first attempt's answer was lost
		return err
	}
	r.commits.Add(1)
	return nil
}
