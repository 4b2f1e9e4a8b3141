// Command notices writes the licences of all that a package links in, which must go with its binary.
//
//	notices PACKAGE FILE
package main

import (
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// A package may have a licence of its own, so every folder up to the module's is searched.
const listing = `{{if .Standard}}Go	{{context.GOROOT}}	{{context.GOROOT}}
{{else if not .Module.Main}}{{.Module.Path}} {{.Module.Version}}	{{.Module.Dir}}	{{.Dir}}
{{end}}`

const ours = "github.com/tsink/tsink-go/"

var legal = regexp.MustCompile(`(?i)^(licen[cs]e|copying|notice|patents)([-_.].*)?$`)

func main() {
	log.SetFlags(0)
	if len(os.Args) != 3 {
		log.Fatal("usage: notices PACKAGE FILE")
	}
	text, err := notices(os.Args[1])
	if err == nil {
		err = os.WriteFile(os.Args[2], text, 0o644)
	}
	if err != nil {
		log.Fatal(err)
	}
}

func notices(pkg string) ([]byte, error) {
	list := exec.Command("go", "list", "-deps", "-f", listing, pkg)
	list.Stderr = os.Stderr
	out, err := list.Output()
	if err != nil {
		return nil, err
	}
	text := []byte("tsink includes the following software, under these terms.\n")
	seen := map[string]bool{}
	for _, line := range slices.Compact(slices.Sorted(strings.Lines(string(out)))) {
		fields := strings.Split(strings.TrimSpace(line), "\t")
		if len(fields) != 3 || strings.HasPrefix(line, ours) {
			continue
		}
		module, root := fields[0], fields[1]
		files, err := legalFiles(root, fields[2])
		if err != nil {
			return nil, err
		}
		if len(files) == 0 {
			// Not fatal, because distributions move Go's own.
			log.Printf("warning: no licence for %s in %s", module, root)
		}
		for _, file := range files {
			if seen[file] {
				continue
			}
			seen[file] = true
			terms, err := os.ReadFile(file)
			if err != nil {
				return nil, err
			}
			text = fmt.Appendf(text, "\n==== %s: %s\n\n%s", module, filepath.ToSlash(file[len(root)+1:]), terms)
		}
	}
	return text, nil
}

func legalFiles(root, dir string) (files []string, err error) {
	for ; strings.HasPrefix(dir, root); dir = filepath.Dir(dir) {
		entries, err := os.ReadDir(dir)
		if err != nil {
			return nil, err
		}
		for _, e := range entries {
			if !e.IsDir() && legal.MatchString(e.Name()) && filepath.Ext(e.Name()) != ".go" {
				files = append(files, filepath.Join(dir, e.Name()))
			}
		}
	}
	return files, nil
}
