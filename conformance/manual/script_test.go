//go:build unix

package manual

import (
	"fmt"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/tsink/tsink-go/conformance/internal/project"
)

// statement is one line of a shell block, with its continuations and its here-document.
type statement struct {
	text     string
	commands [][]string // the words of each, less leading assignments
}

var (
	hereDocument = regexp.MustCompile(`<<-?\s*'?(\w+)`)
	shellWord    = regexp.MustCompile(`#.*|(?:'[^']*'|"(?:\\.|[^"\\])*"|\$\([^)]*\)|>&|[^\s'"|&;])+|[|&;]+`)
	assignment   = regexp.MustCompile(`^\w+=`)
)

// statements splits a block. In one with "$ " prompts, the other lines are output.
func statements(text string) (all []statement) {
	lines := strings.Split(strings.ReplaceAll(text, "\\\n", " "), "\n")
	for i := 0; i < len(lines); i++ {
		line, prompted := strings.CutPrefix(lines[i], "$ ")
		if !prompted && strings.HasPrefix(text, "$ ") {
			continue
		}
		for strings.Count(line, "'")%2 == 1 && !strings.Contains(line, "#") && i+1 < len(lines) {
			i++
			line += "\n" + lines[i]
		}
		s := statement{text: line}
		if m := hereDocument.FindStringSubmatch(line); m != nil {
			for i+1 < len(lines) && lines[i] != m[1] {
				i++
				s.text += "\n" + lines[i]
			}
		}
		var words []string
		for _, word := range append(shellWord.FindAllString(line, -1), ";") {
			switch {
			case strings.ContainsAny(word[:1], "|&;"):
				if words != nil {
					s.commands, words = append(s.commands, words), nil
				}
			case word[0] != '#' && (words != nil || !assignment.MatchString(word)):
				words = append(words, word)
			}
		}
		if strings.TrimSpace(line) != "" {
			all = append(all, s)
		}
	}
	return all
}

func (s statement) has(word string) bool {
	return slices.ContainsFunc(s.commands, func(words []string) bool { return slices.Contains(words, word) })
}

// vocabulary is what the command and the Makefile understand.
type vocabulary struct {
	commands map[string][]project.Flag
	makefile string
}

// check refuses a command, flag or target that does not exist.
func (v vocabulary) check(words []string) error {
	if words[0] == "sudo" && len(words) > 1 {
		words = words[1:]
	}
	switch path.Base(words[0]) {
	case "make":
		for _, word := range words[1:] {
			if !assignment.MatchString(word) && !strings.Contains(v.makefile, "\n"+word+":") {
				return fmt.Errorf("make has no target %s", word)
			}
		}
	case "tsink":
		name, rest := "tsink", words[1:]
		for ; len(rest) > 0 && v.commands[name+" "+rest[0]] != nil; rest = rest[1:] {
			name += " " + rest[0]
		}
		// A command that has no flag but --help only groups others.
		if len(rest) > 0 && rest[0][0] != '-' && (name == "tsink" || len(v.commands[name]) == 1) {
			return fmt.Errorf("%s has no command %s", name, rest[0])
		}
		for ; len(rest) > 0; rest = rest[1:] {
			word, _, joined := strings.Cut(rest[0], "=")
			if len(word) < 2 || word[0] != '-' {
				continue
			}
			i := slices.IndexFunc(v.commands[name], func(f project.Flag) bool { return word == "--"+f.Name || word == "-"+f.Short })
			if i < 0 {
				return fmt.Errorf("%s has no flag %s", name, word)
			}
			if v.commands[name][i].TakesValue && !joined && len(rest) > 1 {
				rest = rest[1:]
			}
		}
	}
	return nil
}

var (
	offline = strings.Fields("tsink bin/tsink make cat cd cp curl echo export gzip head mkdir openssl printf umask zstd")
	address = regexp.MustCompile(`\w+://[^\s/'"]*|\b(?:localhost|[\w-]+(?:\.[\w-]+)+):\d+`)
	local   = regexp.MustCompile(`^(https?://)?(localhost|127\.0\.0\.1|0\.0\.0\.0):` + port + `$`)
)

// runnable refuses what could need a network, or reach a server that the test did not start.
func (s statement) runnable() error {
	for _, words := range s.commands {
		if !slices.Contains(offline, words[0]) {
			return fmt.Errorf("the test does not run %s", words[0])
		}
		for i, word := range words[:len(words)-1] {
			if next := words[i+1]; word == "--url" && next[0] != '$' && !address.MatchString(next) {
				return fmt.Errorf("the test has no server at %s", next)
			}
		}
	}
	for _, a := range address.FindAllString(s.text, -1) {
		if !local.MatchString(a) {
			return fmt.Errorf("the test has no server at %s", a)
		}
	}
	if s.has("curl") && !address.MatchString(s.text) && !strings.Contains(s.text, "$URL") {
		return fmt.Errorf("curl calls no server on port %s", port)
	}
	return nil
}
