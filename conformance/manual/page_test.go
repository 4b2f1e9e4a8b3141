package manual

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/tsink/tsink-go/conformance/internal/project"
)

// page is a Markdown file.
type page struct {
	path   string   // from the root, with slashes
	prose  []string // by line, with those of blocks left empty
	blocks []block
}

// block is a fenced block.
type block struct {
	place    string
	language string
	text     string
	excuse   string // why it is not run
}

var notRun = regexp.MustCompile(`^<!-- not run: (\S.*) -->$`)

func parse(path, text string) page {
	p := page{path: path}
	var open *block
	previous, indent := "", ""
	for i, line := range strings.Split(strings.ReplaceAll(text, "\r\n", "\n"), "\n") {
		bare, prose := strings.TrimSpace(line), ""
		language, fence := strings.CutPrefix(bare, "```")
		switch {
		case fence && open == nil:
			open = &block{place: fmt.Sprintf("%s:%d", path, i+1), language: language}
			indent, _, _ = strings.Cut(line, "`")
			if m := notRun.FindStringSubmatch(previous); m != nil {
				open.excuse = m[1]
			}
		case fence:
			p.blocks, open = append(p.blocks, *open), nil
		case open != nil:
			open.text += strings.TrimPrefix(line, indent) + "\n"
		default:
			prose = line
		}
		p.prose = append(p.prose, prose)
		if bare != "" {
			previous = bare
		}
	}
	return p
}

func (p page) in(language string) []block {
	return slices.DeleteFunc(slices.Clone(p.blocks), func(b block) bool { return b.language != language })
}

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(project.Root(), path))
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func pages(t *testing.T) (all []page) {
	t.Helper()
	err := fs.WalkDir(os.DirFS(project.Root()), ".", func(path string, d fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case d.IsDir() && path != "." && (d.Name()[0] == '.' || slices.Contains([]string{"bin", "build", "dist", "node_modules", "testdata"}, d.Name())):
			return fs.SkipDir
		case strings.HasSuffix(path, ".md"):
			all = append(all, parse(path, read(t, path)))
		}
		return nil
	})
	if err != nil || len(all) == 0 {
		t.Fatalf("found %d pages: %v", len(all), err)
	}
	return all
}

// A block in a language that no test knows, or in none, would escape them all.
func TestEveryBlockIsOfAKnownKind(t *testing.T) {
	command := regexp.MustCompile(`(?m)^(\$ |(bin/)?tsink [a-z]|go (get|install) |curl |make [a-z-]+$)`)
	for _, p := range pages(t) {
		for _, b := range p.blocks {
			switch b.language {
			case "sh", "go", "python", "json", "yaml", "ini":
			case "", "text":
				if command.MatchString(b.text) && b.excuse == "" {
					t.Errorf("%s: commands belong in a block of sh", b.place)
				}
			default:
				t.Errorf("%s: no test knows the language %q", b.place, b.language)
			}
		}
	}
}

// The blocks need the wheel, so pytest runs them, from a list of pages.
func TestPytestRunsEveryPythonBlock(t *testing.T) {
	const dir = "tsink/python/tests"
	list := regexp.MustCompile(`(?s)parametrize\(\s*"page",(.*?)def test_the_examples_in_the_docs_run`).FindString(read(t, dir+"/test_process.py"))
	for _, p := range pages(t) {
		path, _ := filepath.Rel(dir, p.path)
		for _, b := range p.in("python") {
			if b.excuse == "" && !strings.Contains(list, `"`+filepath.ToSlash(path)+`"`) {
				t.Errorf("%s: add %q to the pages in %s/test_process.py", b.place, path, dir)
			}
		}
	}
}
