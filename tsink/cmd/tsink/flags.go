package main

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"
)

// funcFlag is a flag that is checked as it is parsed, so that a bad value is
// misuse and never reaches a store.
type funcFlag struct {
	kind, text string
	set        func(string) error
}

func (f *funcFlag) Type() string   { return f.kind }
func (f *funcFlag) String() string { return f.text }

func (f *funcFlag) Set(text string) error {
	f.text = text
	return f.set(text)
}

// parsedFlag defines a flag that passes its parsed value to use, each time it is given.
func parsedFlag[T any](cmd *cobra.Command, name, kind, usage string, parse func(string) (T, error), use func(T)) {
	cmd.Flags().Var(&funcFlag{kind: kind, set: func(text string) error {
		v, err := parse(text)
		if err == nil {
			use(v)
		}
		return err
	}}, name, usage)
}

// choiceFlag defines a flag whose values, which the shell can complete, are the keys of choices.
func choiceFlag[T any](cmd *cobra.Command, name, usage string, choices map[string]T, use func(T)) {
	names := slices.Sorted(maps.Keys(choices))
	list := strings.Join(names, ", ")
	parsedFlag(cmd, name, "name", usage+": "+list, func(text string) (T, error) {
		v, ok := choices[text]
		if !ok {
			return v, fmt.Errorf("not one of %s", list)
		}
		return v, nil
	}, use)
	suggest(cmd, name, names...)
}

// preset gives a flag its default, as if it had been typed first.
func preset(cmd *cobra.Command, name, value string) {
	flag := cmd.Flags().Lookup(name)
	must(flag.Value.Set(value))
	flag.DefValue = value
}

func into[T any](p *T) func(T) { return func(v T) { *p = v } }

// must is for mistakes in defining flags, which any run of the command shows.
func must(err error) {
	if err != nil {
		panic(err)
	}
}
