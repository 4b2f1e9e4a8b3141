package api

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/tsink/tsink-go/conformance/internal/project"
)

// These rely on the layout that ruff enforces, and so need no interpreter.
var (
	pythonAll      = regexp.MustCompile(`(?s)\n__all__ = \[(.*?)\]`)
	pythonProse    = regexp.MustCompile(`(?s)""".*?"""|  # [^\n]*`)
	pythonBrackets = regexp.MustCompile(`\[[^\[\]]*\]|= \([^()]*\)`)
	pythonItem     = regexp.MustCompile(`(?m)^(    )?(?:class (\w+)(?:\((.*)\))?:|(async )?def (\w+)\(((?s).*?)\) ->|(\w+)(?::| =) )`)
)

func TestThePythonNamesAreAsRecorded(t *testing.T) {
	dir := filepath.Join(project.Root(), "tsink", "python", "src", "tsink")
	read := func(pattern string) (source string) {
		for _, path := range must(filepath.Glob(filepath.Join(dir, pattern)))(t) {
			source += "\n" + string(must(os.ReadFile(path))(t))
		}
		return source
	}
	check(t, "python", append(describePython("tsink", read("_*.py")), describePython("tsink.aio", read("aio.py"))...))
}

// describePython lists the names in __all__, with their members and parameters. Without
// __all__ it lists the classes and functions whose names have no leading underscore.
func describePython(module, source string) (lines []string) {
	all := pythonAll.FindStringSubmatch(source)
	public := func(name string) bool {
		return all == nil && name[0] != '_' || all != nil && strings.Contains(all[1], `"`+name+`"`)
	}
	class := ""
	for _, m := range pythonItem.FindAllStringSubmatch(pythonProse.ReplaceAllString(source, ""), -1) {
		member, name := m[1] != "", m[2]+m[5]+m[7]
		if !member {
			class = ""
			if !public(name) || all == nil && m[7] != "" {
				continue
			}
		} else if class == "" || name[0] == '_' && (m[5] == "" || !strings.HasSuffix(name, "__") || name == "__post_init__" || name == "__init_subclass__") {
			continue
		}
		full := module + "." + class + name
		switch {
		case m[2] != "":
			class = name + "."
			lines = append(lines, full+" class")
			for base := range strings.FieldsSeq(strings.ReplaceAll(m[3], ",", " ")) {
				if !strings.Contains(base, "=") {
					lines = append(lines, full+" class of "+base)
				}
			}
		case m[5] != "":
			lines = append(lines, describeCall(full+" "+m[4]+"def", m[6])...)
		default:
			lines = append(lines, full)
		}
	}
	return lines
}

// describeCall gives each optional parameter a line, so that a new one is a mere addition.
func describeCall(head, parameters string) (lines []string) {
	for pythonBrackets.MatchString(parameters) {
		parameters = pythonBrackets.ReplaceAllStringFunc(parameters, func(s string) string { return strings.Repeat("=", strings.Count(s[:1], "=")) })
	}
	var required []string
	position, byName := 0, false
	for p := range strings.SplitSeq(parameters, ",") {
		name := strings.TrimSpace(p[:strings.IndexAny(p+":", ":=")])
		if slices.Contains([]string{"", "self", "cls", "/"}, name) {
			continue
		}
		position++
		byName = byName || name[0] == '*'
		switch {
		case name == "*":
		case name[0] != '*' && !strings.Contains(p, "="):
			required = append(required, name)
		case byName:
			lines = append(lines, fmt.Sprintf("%s takes %s", head, name))
		default:
			lines = append(lines, fmt.Sprintf("%s takes %s at %d", head, name, position))
		}
	}
	return append(lines, fmt.Sprintf("%s(%s)", head, strings.Join(required, ", ")))
}

func TestChangesToPythonAreJudged(t *testing.T) {
	const source = "\n__all__ = [\"Store\"]\nclass Store:\n    def select(self, metric: dict[str, int], end: int = 0) -> None: ...\n"
	for name, c := range map[string]struct{ old, new, want string }{
		"private method":     {"...\n", "...\n    def _help(self) -> None: ...\n", ""},
		"optional parameter": {"= 0", "= 0, *, limit: int = 0", "make api"},
		"required parameter": {"= 0", "= 0, *, limit: int", "incompatible"},
		"moved parameter":    {"end:", "start: int = 0, end:", "incompatible"},
		"renamed method":     {"select", "query", "incompatible"},
		"withdrawn class":    {`"Store"`, "", "incompatible"},
	} {
		t.Run(name, func(t *testing.T) {
			verdict(t, describePython("m", source), describePython("m", strings.Replace(source, c.old, c.new, 1)), c.want)
		})
	}
}
