package project

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
)

// Build compiles the command into dir, as "make build" does so as to share its
// cache, and returns its path. TSINK_BINARY names a finished one to use instead.
func Build(dir string) (string, error) {
	if path := os.Getenv("TSINK_BINARY"); path != "" {
		return path, nil
	}
	_, err := goTool("build", "-o", dir+string(filepath.Separator), "./tsink/cmd/tsink")
	return filepath.Join(dir, "tsink"), err
}

// WithCommand sets path to the built command while run runs, and returns run's exit status.
func WithCommand(path *string, run func() int) int {
	dir, err := os.MkdirTemp("", "tsink-")
	if err == nil {
		defer os.RemoveAll(dir)
		*path, err = Build(dir)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	return run()
}

// Flag is a flag of a command, without its dashes.
type Flag struct {
	Name, Short string
	TakesValue  bool
}

var (
	flagLine    = regexp.MustCompile(`^  (?:-(\w), |    )--([\w-]+)( \S)?`)
	commandLine = regexp.MustCompile(`^  ([a-z][\w-]*) +\S`)
)

// Commands returns the flags of every command, such as "tsink rollup add", read from its help.
func Commands(binary string) (map[string][]Flag, error) {
	all := map[string][]Flag{}
	for queue := []string{"tsink"}; len(queue) > 0; queue = queue[1:] {
		name := queue[0]
		out, err := exec.Command(binary, append(strings.Fields(name)[1:], "--help")...).Output()
		if err != nil {
			return nil, fmt.Errorf("%s --help: %w", name, err)
		}
		_, help, _ := strings.Cut(string(out), "Usage:\n")
		all[name] = nil
		section := "Usage:"
		for line := range strings.SplitSeq(help, "\n") {
			switch {
			case strings.HasSuffix(line, ":") && line[0] != ' ':
				section = line
			case strings.HasSuffix(section, "Flags:"):
				if m := flagLine.FindStringSubmatch(line); m != nil {
					all[name] = append(all[name], Flag{Name: m[2], Short: m[1], TakesValue: m[3] != ""})
				}
			case section != "Usage:" && section != "Examples:" && section != "Aliases:":
				if m := commandLine.FindStringSubmatch(line); m != nil && m[1] != "help" {
					queue = append(queue, name+" "+m[1])
				}
			}
		}
	}
	return all, nil
}
