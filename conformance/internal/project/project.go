// Package project shows the checkout as a user meets it: the types that its
// packages export, and the command with its flags.
package project

import (
	"bytes"
	"errors"
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
)

// Prefix starts the path of every module.
const Prefix = "github.com/tsink/tsink-go/"

// Root returns the folder that holds go.work.
var Root = sync.OnceValue(func() string {
	dir, _ := os.Getwd()
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.work")); err == nil {
			break
		}
	}
	return dir
})

func goTool(args ...string) (string, error) {
	cmd := exec.Command("go", args...)
	cmd.Dir = Root()
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("go %s: %w\n%s", args[0], err, &stderr)
	}
	return string(out), nil
}

// Package is a package that users may import.
type Package struct{ Name, Path, Module string }

// Libraries lists the packages that users may import, with an importer of them and
// of all that they import. The importer is not safe for concurrent use.
func Libraries() ([]Package, types.Importer, error) {
	out, err := goTool("list", "-f", "{{.Name}} {{.ImportPath}} {{.Module.Path}}", "work")
	if err != nil {
		return nil, nil, err
	}
	// With the flags of the running test, the packages are in the build cache already.
	args := []string{"list", "-export", "-deps", fmt.Sprint("-race=", race), "-f", "{{.ImportPath}} {{.Export}}"}
	var packages []Package
	for line := range strings.Lines(out) {
		f := strings.Fields(line)
		p := Package{Name: f[0], Path: f[1], Module: strings.TrimPrefix(f[2], Prefix)}
		top, _, _ := strings.Cut(p.Module, "/")
		if p.Name != "main" && !strings.Contains(p.Path+"/", "/internal/") && !slices.Contains([]string{"benchmarks", "conformance", "fuzz"}, top) {
			packages, args = append(packages, p), append(args, p.Path)
		}
	}
	if out, err = goTool(args...); err != nil {
		return nil, nil, err
	}
	files := map[string]string{}
	for line := range strings.Lines(out) {
		path, file, _ := strings.Cut(strings.TrimSpace(line), " ")
		files[path] = file
	}
	return packages, importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) {
		if files[path] == "" {
			return nil, errors.New("no library imports it")
		}
		return os.Open(files[path])
	}), nil
}
