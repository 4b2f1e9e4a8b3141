package settings

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/spf13/pflag"
	"go.yaml.in/yaml/v3"
)

// variable returns the name of a flag's environment variable.
func variable(flag string) string {
	return "TSINK_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

// LoadEnv sets each flag that has no value yet from its variable, if that is not
// empty. A repeatable flag takes one value a line.
func LoadEnv(flags *pflag.FlagSet, getenv func(string) string) error {
	var faults []error
	flags.VisitAll(func(f *pflag.Flag) {
		text := getenv(variable(f.Name))
		if f.Changed || text == "" {
			return
		}
		values := []string{text}
		if f.Value.Type() != structured {
			values = strings.Split(strings.TrimRight(text, "\n"), "\n")
		}
		if err := set(f, values); err != nil {
			faults = append(faults, fmt.Errorf("%s: %w", variable(f.Name), err))
		}
	})
	return errors.Join(faults...)
}

// LoadYAML sets each flag that has no value yet from a YAML document, which errors
// call name. A key is a flag's name, with dashes or underscores, whole or split into
// nested sections at any of them. A list repeats the flag. A key that names no flag,
// or the same flag as another, is an error.
func LoadYAML(flags *pflag.FlagSet, name string, document []byte) error {
	var root yaml.Node
	d := yaml.NewDecoder(bytes.NewReader(document))
	if err := d.Decode(&root); errors.Is(err, io.EOF) {
		return nil
	} else if err != nil {
		return fmt.Errorf("%s: %w%s", name, err, likelyCause(document))
	}
	if err := d.Decode(new(yaml.Node)); !errors.Is(err, io.EOF) {
		return fmt.Errorf("%s: more than one YAML document", name)
	}
	// This refuses an alias that holds itself, or that grows without measure.
	if err := root.Decode(new(any)); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	expandAliases(&root)
	f := file{name: name, flags: flags, seen: map[string]bool{}}
	if top := root.Content[0]; top.Kind == yaml.MappingNode {
		f.section(top, "")
	} else if top.Tag != "!!null" {
		f.fail(top, errors.New("not a map of options"))
	}
	return errors.Join(f.faults...)
}

// expandAliases lets each value be read without the rest of the document.
func expandAliases(node *yaml.Node) {
	node.Anchor = ""
	for i, child := range node.Content {
		if child.Kind == yaml.AliasNode {
			node.Content[i] = child.Alias
		} else {
			expandAliases(child)
		}
	}
}

// likelyCause names what an editor or a web page left in a document that does not parse.
// The parser's own message names neither the character nor, often, the line.
func likelyCause(document []byte) string {
	if bytes.IndexByte(document, 0) >= 0 { // UTF-16, which the parser reads
		return ""
	}
	for i, line := range strings.Split(string(document), "\n") {
		cause := ""
		switch {
		case !utf8.ValidString(line):
			cause = "is not UTF-8: save the file in that encoding"
		case strings.HasPrefix(strings.TrimLeft(line, " "), "\t"):
			cause = "is indented with a tab: use spaces"
		case strings.Contains(line, "\u00a0"):
			cause = "has a no-break space: type a plain one"
		case strings.HasPrefix(line, "```"):
			cause = "is a Markdown fence: remove it"
		default:
			continue
		}
		return fmt.Sprintf("; line %d %s", i+1, cause)
	}
	return ""
}

type file struct {
	name   string
	flags  *pflag.FlagSet
	seen   map[string]bool
	faults []error
}

func (f *file) fail(at *yaml.Node, err error) {
	f.faults = append(f.faults, fmt.Errorf("%s:%d: %w", f.name, at.Line, err))
}

func (f *file) section(node *yaml.Node, prefix string) {
	for i := 0; i+1 < len(node.Content); i += 2 {
		key, value := node.Content[i], node.Content[i+1]
		name := join(prefix, strings.ReplaceAll(key.Value, "_", "-"))
		flag := f.flags.Lookup(name)
		if name == "help" || name == "config" { // they have had their effect by now
			flag = nil
		}
		nested := value.Kind == yaml.MappingNode && (flag == nil || flag.Value.Type() != structured)
		switch {
		case nested && f.isSection(name):
			f.section(value, name)
		case flag == nil && value.Tag == "!!null" && f.isSection(name): // all its keys are commented out
		case flag == nil:
			f.fail(key, fmt.Errorf("unknown option %q", name))
		case f.seen[name]:
			f.fail(key, fmt.Errorf("%s is given twice", name))
		default:
			f.seen[name] = true
			values, err := texts(value, flag.Value.Type() == structured)
			if err == nil && !flag.Changed {
				err = set(flag, values)
			}
			if err != nil {
				f.fail(key, fmt.Errorf("%s: %w", name, err))
			}
		}
	}
}

func (f *file) isSection(name string) (found bool) {
	f.flags.VisitAll(func(flag *pflag.Flag) { found = found || strings.HasPrefix(flag.Name, name+"-") })
	return found
}

// texts returns a node as the arguments of a flag.
func texts(node *yaml.Node, whole bool) ([]string, error) {
	if whole && node.Tag == "!!null" { // all its keys are commented out
		return []string{"null"}, nil
	} else if whole {
		text, err := yaml.Marshal(node)
		return []string{string(text)}, err
	}
	items := []*yaml.Node{node}
	if node.Kind == yaml.SequenceNode {
		items = node.Content
	}
	var values []string
	for _, item := range items {
		switch first, _ := utf8.DecodeRuneInString(item.Value); {
		case item.Tag == "!!null":
			return nil, errors.New("has no value; give one, or leave the key out")
		case item.Kind != yaml.ScalarNode:
			return nil, errors.New("needs a plain value; one that starts with a brace goes in quotes")
		case item.Style == 0 && strings.ContainsRune("“”„‘’", first):
			return nil, errors.New("is in curly quotes: type straight ones")
		}
		values = append(values, item.Value)
	}
	return values, nil
}

func set(f *pflag.Flag, values []string) error {
	o, _ := f.Value.(*option)
	// Of a flag that others defined, only the help says whether a second value adds or replaces.
	switch repeatable := o.isList() || strings.Contains(f.Usage, "(repeatable"); {
	case len(values) != 1 && !repeatable:
		return errors.New("takes one value")
	case o.isList(): // or an empty list would leave the default
		o.field.SetZero()
	}
	f.Changed = true
	for _, v := range values {
		if f.Value.Type() == "bool" {
			truth, err := parseBool(v)
			if v = strconv.FormatBool(truth); err != nil {
				return err
			}
		}
		if err := f.Value.Set(v); err != nil {
			return err
		}
	}
	return nil
}
