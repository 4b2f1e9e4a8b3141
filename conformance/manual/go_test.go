package manual

import (
	"errors"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"maps"
	"path"
	"strings"
	"testing"

	"github.com/tsink/tsink-go/conformance/internal/project"
)

// preamble declares what any fragment may take as given, and preambles what those of one page may.
const preamble = `var (ctx context.Context; db *tsink.DB; rows []tsink.Row; start, end time.Time)`

var preambles = map[string]string{
	"binio/README.md":        `var (seed uint64; check, workload func(vfs.FS))`,
	"codec/README.md":        `var bits []uint64`,
	"compaction/README.md":   `var segments []compaction.Info`,
	"docs/library.md":        `var (berlin *time.Location; position uint64)`,
	"registry/README.md":     `var (labels []registry.Label; epoch uint32; stamp uint64)`,
	"tiering/README.md":      `var (id uint64; segments []tiering.Segment; manifest segfmt.Manifest)`,
	"tsink/ingest/README.md": `var r io.Reader`,
	"wal/README.md":          `var (flushed uint64; apply func(wal.Record) error; recordType byte; data []byte)`,
}

// compile checks the types of a program, or of statements, which may leave names unused
// and write a body as { ... }.
func compile(b block, declarations string, imports map[string]string, importer types.Importer) error {
	file, line, _ := strings.Cut(b.place, ":")
	source := fmt.Sprintf("//line %s:%s\n\n%s", file, line, b.text)
	fragment := !strings.Contains("\n"+b.text, "\npackage ")
	if fragment {
		head := "package fragment\n"
		for _, path := range imports {
			head += fmt.Sprintf("import %q\n", path)
		}
		source = head + preamble + "\n" + declarations + "\nfunc _() (_ error) {\n" + strings.ReplaceAll(source, "{ ... }", "{}") + "return\n}"
	}
	files := token.NewFileSet()
	syntax, err := parser.ParseFile(files, "preamble", source, 0)
	if err != nil {
		return err
	}
	var faults []error
	config := types.Config{Importer: importer, Error: func(err error) {
		if !fragment || !strings.Contains(err.Error(), "and not used") {
			faults = append(faults, err)
		}
	}}
	_, _ = config.Check("fragment", files, []*ast.File{syntax}, nil) // its error is the first of faults
	return errors.Join(faults...)
}

func TestGoBlocksCompile(t *testing.T) {
	packages, importer, err := project.Libraries()
	if err != nil {
		t.Fatal(err)
	}
	imports := map[string]string{}
	for _, p := range packages {
		imports[p.Name] = p.Path
	}
	for _, std := range []string{"context", "errors", "fmt", "io", "log", "math", "net/http", "os", "strings", "time"} {
		imports[path.Base(std)] = std
	}
	unused := maps.Clone(preambles)
	for _, p := range pages(t) {
		for _, b := range p.in("go") {
			delete(unused, p.path)
			if b.excuse != "" {
				continue
			}
			if err := compile(b, preambles[p.path], imports, importer); err != nil {
				t.Errorf("%s:\n%v", b.place, err)
			}
		}
	}
	for path := range unused {
		t.Errorf("%s has a preamble and no Go", path)
	}
	if compile(block{place: "wrong.md:1", text: "db.Insert(rows)\n"}, "", imports, importer) == nil {
		t.Error("a call with an argument missing compiles")
	}
}
