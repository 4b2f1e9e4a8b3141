package manual

import (
	"fmt"
	"io/fs"
	"os"
	"path"
	"regexp"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/tsink/tsink-go/conformance/internal/project"
)

var (
	codeSpan    = regexp.MustCompile("`[^`]*`")
	link        = regexp.MustCompile(`\]\(([^)\s]+)[^)]*\)|^\[[^\]]+\]: (\S+)`)
	heading     = regexp.MustCompile(`^#+ (.*)`)
	punctuation = regexp.MustCompile(`\]\([^)]*\)|[^\pL\pN _-]`)
)

// anchors names the headings as GitHub does.
func (p page) anchors() map[string]bool {
	all := map[string]bool{}
	for _, line := range p.prose {
		if m := heading.FindStringSubmatch(line); m != nil {
			base := strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(m[1]), ""), " ", "-")
			name := base
			for n := 1; all[name]; n++ {
				name = fmt.Sprintf("%s-%d", base, n)
			}
			all[name] = true
		}
	}
	return all
}

func brokenLinks(files fs.FS, p page) (broken []string) {
	for i, line := range p.prose {
		for _, m := range link.FindAllStringSubmatch(codeSpan.ReplaceAllString(line, ""), -1) {
			if strings.Contains(m[1]+m[2], ":") {
				continue
			}
			file, anchor, _ := strings.Cut(m[1]+m[2], "#")
			target := p.path
			if file != "" {
				target = path.Join(path.Dir(p.path), file)
			}
			_, err := fs.Stat(files, target)
			if err == nil && anchor != "" && strings.HasSuffix(target, ".md") {
				var text []byte
				if text, err = fs.ReadFile(files, target); err == nil && !parse(target, string(text)).anchors()[anchor] {
					err = fmt.Errorf("%s has no heading #%s", target, anchor)
				}
			}
			if err != nil {
				broken = append(broken, fmt.Sprintf("%s:%d: %v", p.path, i+1, err))
			}
		}
	}
	return broken
}

func TestLinksLeadSomewhere(t *testing.T) {
	for _, p := range pages(t) {
		for _, fault := range brokenLinks(os.DirFS(project.Root()), p) {
			t.Error(fault)
		}
	}
}

func TestBrokenLinksAreFound(t *testing.T) {
	files := fstest.MapFS{"b.md": {Data: []byte("# One, `two`\n```sh\n# three\n```\n")}}
	for text, want := range map[string]int{"[x](../b.md#one-two)": 0, "[x](b.md)": 1, "[x](../b.md#three)": 1} {
		if got := brokenLinks(files, parse("docs/a.md", text)); len(got) != want {
			t.Errorf("%s: got %q", text, got)
		}
	}
}
