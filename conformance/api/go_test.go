package api

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/tsink/tsink-go/conformance/internal/project"
)

func TestTheGoAPIIsAsRecorded(t *testing.T) {
	packages, importer, err := project.Libraries()
	if err != nil {
		t.Fatal(err)
	}
	records := map[string][]string{}
	for _, p := range packages {
		name := "go-" + strings.ReplaceAll(p.Module, "/", "-")
		records[name] = append(records[name], describe(must(importer.Import(p.Path))(t))...)
	}
	for name, lines := range records {
		check(t, name, lines)
	}
	for _, path := range must(filepath.Glob(recordPath("go-*")))(t) {
		if records[strings.TrimSuffix(filepath.Base(path), ".txt")] == nil {
			t.Errorf("%s: incompatible change: the module is gone", path)
		}
	}
}

// description gathers the lines of one package.
type description struct {
	pkg   *types.Package
	lines []string
}

func describe(pkg *types.Package) []string {
	d := description{pkg: pkg}
	for _, name := range pkg.Scope().Names() {
		if !token.IsExported(name) {
			continue
		}
		switch o := pkg.Scope().Lookup(name).(type) {
		case *types.Const:
			d.add("%s const %s = %s", name, d.text(o.Type()), o.Val().ExactString())
		case *types.Var:
			d.add("%s var %s", name, d.text(o.Type()))
		case *types.Func:
			d.add("%s %s", name, d.text(o.Type()))
		case *types.TypeName:
			d.declaration(o)
		}
	}
	return d.lines
}

func (d *description) add(format string, args ...any) {
	d.lines = append(d.lines, strings.TrimPrefix(d.pkg.Path(), project.Prefix)+"."+fmt.Sprintf(format, args...))
}

func (d *description) text(t types.Type) string {
	return types.TypeString(unnamed(t), func(p *types.Package) string {
		if p == d.pkg {
			return ""
		}
		return p.Name()
	})
}

// unnamed drops the names of parameters, on which no caller depends.
func unnamed(t types.Type) types.Type {
	s, ok := t.(*types.Signature)
	if !ok || s.TypeParams().Len() > 0 {
		return t
	}
	strip := func(tuple *types.Tuple) *types.Tuple {
		var vars []*types.Var
		for v := range tuple.Variables() {
			vars = append(vars, types.NewParam(token.NoPos, nil, "", unnamed(v.Type())))
		}
		return types.NewTuple(vars...)
	}
	return types.NewSignatureType(nil, nil, nil, strip(s.Params()), strip(s.Results()), s.Variadic())
}

// declaration spells out aliases too, since they may be all that shows of an internal type.
func (d *description) declaration(o *types.TypeName) {
	name, t := o.Name(), types.Unalias(o.Type())
	if o.IsAlias() {
		d.add("%s = %s", name, d.text(t))
	} else if named, ok := t.(*types.Named); ok && named.TypeParams().Len() > 0 {
		d.add("%s generic %s", name, d.text(t))
	}
	switch u := t.Underlying().(type) {
	case *types.Struct:
		if d.add("%s struct", name); types.Comparable(t) {
			d.add("%s comparable", name)
		}
		d.fields(name, u)
	case *types.Interface:
		// One line names all methods, so that a new one, which breaks implementations, changes it.
		var methods []string
		for m := range u.Methods() {
			if m.Exported() {
				methods = append(methods, m.Name())
				d.add("%s.%s method %s", name, m.Name(), d.text(m.Type()))
			} else {
				methods = append(methods, "unexported")
			}
		}
		if !u.IsMethodSet() {
			methods = append(methods, d.text(u))
		}
		d.add("%s interface { %s }", name, strings.Join(methods, ", "))
		return
	default:
		d.add("%s type %s", name, d.text(u))
	}
	onValue := types.NewMethodSet(t)
	for m := range types.NewMethodSet(types.NewPointer(t)).Methods() {
		if f := m.Obj(); f.Exported() {
			kind := "method"
			if onValue.Lookup(f.Pkg(), f.Name()) == nil {
				kind = "pointer method"
			}
			d.add("%s.%s %s %s", name, f.Name(), kind, d.text(f.Type()))
		}
	}
}

func (d *description) fields(owner string, s *types.Struct) {
	for i := range s.NumFields() {
		f := s.Field(i)
		if f.Exported() {
			line := fmt.Sprintf("%s.%s field %s", owner, f.Name(), d.text(f.Type()))
			if key, _, _ := strings.Cut(reflect.StructTag(s.Tag(i)).Get("json"), ","); key != "" {
				line += " json:" + key
			}
			d.add("%s", line)
		} else if inner, ok := f.Type().Underlying().(*types.Struct); ok && f.Embedded() {
			d.fields(owner, inner)
		}
	}
}

func TestChangesToGoAreJudged(t *testing.T) {
	const source = `package p
		const (A = iota; B)
		type Store interface{ Get(key string) int }
		type base struct{ Size int }
		type DB struct{ base; Path string; hidden int }
		func (DB) Close() error { return nil }
		func Open(path string) *DB { return nil }`
	lines := func(t *testing.T, source string) []string {
		files := token.NewFileSet()
		file := must(parser.ParseFile(files, "p.go", source, 0))(t)
		return describe(must(new(types.Config).Check("p", files, []*ast.File{file}, nil))(t))
	}
	for name, c := range map[string]struct{ old, new, want string }{
		"renamed parameter":    {"path string", "dir string", ""},
		"private field":        {"hidden int", "other bool", ""},
		"new field":            {"hidden int", "Shown int", "make api"},
		"slice field":          {"hidden int", "hidden []int", "incompatible"},
		"new constant":         {"B)", "B; C)", "make api"},
		"removed function":     {"func Open", "func open", "incompatible"},
		"changed parameter":    {"path string", "path []byte", "incompatible"},
		"changed field":        {"Path string", "Path int", "incompatible"},
		"promoted field":       {"Size int", "size int", "incompatible"},
		"renumbered constant":  {"; B)", "; C; B)", "incompatible"},
		"pointer receiver":     {"(DB)", "(*DB)", "incompatible"},
		"new interface method": {") int }", ") int; Put() }", "incompatible"},
		"sealed interface":     {") int }", ") int; put() }", "incompatible"},
	} {
		t.Run(name, func(t *testing.T) {
			verdict(t, lines(t, source), lines(t, strings.Replace(source, c.old, c.new, 1)), c.want)
		})
	}
}
