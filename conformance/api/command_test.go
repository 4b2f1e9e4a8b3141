package api

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tsink/tsink-go/conformance/internal/project"
)

func TestCommandsFlagsAndKeysAreAsRecorded(t *testing.T) {
	var lines, keys []string
	for name, flags := range must(project.Commands(must(project.Build(t.TempDir()))(t)))(t) {
		lines = append(lines, name)
		for _, f := range flags {
			if f.Name == "help" {
				continue
			}
			value := ""
			if f.TakesValue {
				value = " VALUE"
			}
			lines = append(lines, name+" --"+f.Name+value)
			if f.Short != "" {
				lines = append(lines, name+" -"+f.Short+" is --"+f.Name)
			}
			// Each flag of the server is also a key of its file, and a variable.
			if name == "tsink serve" && f.Name != "config" {
				keys = append(keys, f.Name)
			}
		}
	}
	check(t, "command", lines)
	check(t, "server-keys", keys)
}

// The table of routes is private to the server, so it is read from the source.
func TestRoutesAreAsRecorded(t *testing.T) {
	var lines []string
	add := func(e ast.Expr) {
		route, ok := e.(*ast.CompositeLit)
		if !ok {
			return
		}
		if len(route.Elts) < 4 {
			t.Fatalf("a route has only %d fields", len(route.Elts))
		}
		field := func(i int) string { return strings.ReplaceAll(types.ExprString(route.Elts[i]), `"`, "") }
		for method := range strings.FieldsSeq(field(0)) {
			lines = append(lines, fmt.Sprintf("%s %s (%s, %s)", field(1), method, field(2), strings.ToLower(strings.TrimPrefix(field(3), "on"))))
		}
	}
	for _, path := range must(filepath.Glob(filepath.Join(project.Root(), "tsink", "server", "*.go")))(t) {
		if strings.HasSuffix(path, "_test.go") {
			continue
		}
		for node := range ast.Preorder(must(parser.ParseFile(token.NewFileSet(), path, nil, 0))(t)) {
			if literal, ok := node.(*ast.CompositeLit); ok && literal.Type != nil {
				switch types.ExprString(literal.Type) {
				case "route":
					add(literal)
				case "[]route":
					for _, e := range literal.Elts {
						add(e)
					}
				}
			}
		}
	}
	check(t, "server-routes", lines)
}
