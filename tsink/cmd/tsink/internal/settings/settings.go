// Package settings makes every option a flag, an environment variable and a key
// of a YAML file, from one declaration.
//
// An option is a tagged field of a struct, and a section is a field that is a struct:
//
//	Listen string `key:"listen" default:":80" help:"where to listen"`
//	Disk   struct {
//		Limit Size `key:"limit" check:"positive" help:"most bytes to use"`
//	} `key:"disk"`
//
// Bind makes flags of them, here --listen and --disk-limit. LoadEnv and LoadYAML fill those
// that the command line left alone, whoever defined them. A field may be a string,
// bool, number, time.Duration, Size (or an int64 tagged unit:"bytes") or []string. A value of any other type, such as a
// map of structs, is written in YAML wherever it is given.
package settings

import (
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"
	"go.yaml.in/yaml/v3"

	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/units"
	"github.com/tsink/tsink-go/tsink/internal/timetext"
)

// Size is a number of bytes, written as 4096, 64MiB or 1.5GB.
type Size int64

// Defaults sets the fields of the struct that config points to from their default
// tags. It panics if a tag does not parse, which is a mistake in the program.
func Defaults(config any) {
	for _, o := range options(config) {
		if text, ok := o.tag.Lookup("default"); ok {
			if err := o.Set(text); err != nil {
				panic(fmt.Sprintf("default of %s: %v", o.name, err))
			}
		}
	}
}

// Bind defines a flag for each option of the struct that config points to. Its present
// value is the default.
func Bind(flags *pflag.FlagSet, config any) {
	for _, o := range options(config) {
		flag := flags.VarPF(o, o.name, "", o.tag.Get("help"))
		if o.field.Kind() == reflect.Bool {
			flag.NoOptDefVal = "true"
		}
	}
}

// Check refuses a negative number, and zero in a field tagged check:"positive".
func Check(config any) error {
	var faults []error
	for _, o := range options(config) {
		if !o.field.CanInt() {
			continue
		}
		if n := o.field.Int(); n <= 0 && o.tag.Get("check") == "positive" {
			faults = append(faults, fmt.Errorf("%s must be more than 0", o.name))
		} else if n < 0 {
			faults = append(faults, fmt.Errorf("%s must not be negative", o.name))
		}
	}
	return errors.Join(faults...)
}

// option is one field, as a pflag.Value.
type option struct {
	name  string
	tag   reflect.StructTag
	field reflect.Value
	given bool
}

func options(config any) []*option { return section(reflect.ValueOf(config).Elem(), "") }

func section(v reflect.Value, prefix string) (all []*option) {
	for i := range v.NumField() {
		tag := v.Type().Field(i).Tag
		switch key, ok := tag.Lookup("key"); {
		case !ok:
		case v.Field(i).Kind() == reflect.Struct:
			all = append(all, section(v.Field(i), join(prefix, key))...)
		default:
			all = append(all, &option{name: join(prefix, key), tag: tag, field: v.Field(i)})
		}
	}
	return all
}

func join(prefix, key string) string { return strings.Trim(prefix+"-"+key, "-") }

// structured is the Type of a flag whose value is YAML.
const structured = "yaml"

func (o *option) Type() string {
	if o.isSize() {
		return "size"
	}
	switch o.field.Interface().(type) {
	case time.Duration:
		return "duration"
	case []string:
		return "text"
	}
	switch o.field.Kind() {
	case reflect.Int64:
		return "int"
	case reflect.Map, reflect.Slice, reflect.Pointer:
		return structured
	default:
		return o.field.Kind().String()
	}
}

func (o *option) isSize() bool {
	return o.field.Type() == reflect.TypeFor[Size]() || o.tag.Get("unit") == "bytes"
}

// String gives the value as one would type it.
func (o *option) String() string {
	switch {
	case o.field.IsZero():
		return ""
	case o.isSize() && o.field.Int()%(1<<20) == 0:
		return fmt.Sprintf("%dMiB", o.field.Int()>>20)
	}
	switch v := o.field.Interface().(type) {
	case time.Duration:
		return strings.NewReplacer("h0m0s", "h", "m0s", "m").Replace(v.String())
	case []string:
		return strings.Join(v, ", ")
	default:
		return fmt.Sprint(v)
	}
}

func (o *option) isList() bool { return o != nil && o.field.Type() == reflect.TypeFor[[]string]() }

func parseBool(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "true", "yes", "on", "1":
		return true, nil
	case "false", "no", "off", "0":
		return false, nil
	}
	return false, errors.New("not true or false")
}

// ofTheText is what the YAML parser says of its own input and of Go, which tell a user nothing.
var ofTheText = regexp.MustCompile(`line \d+: | in type \S+| into \S+`)

func (o *option) Set(text string) (err error) {
	if o.isSize() {
		n, err := units.ParseSize(text)
		o.field.SetInt(n)
		return err
	}
	switch p := o.field.Addr().Interface().(type) {
	case *string:
		*p = text
	case *bool:
		*p, err = parseBool(text)
	case *int, *int64:
		n, err := strconv.ParseInt(text, 10, o.field.Type().Bits())
		if err != nil {
			return errors.New("not a whole number")
		}
		o.field.SetInt(n)
	case *time.Duration:
		*p, err = timetext.ParseDuration(text)
	case *[]string:
		if !o.given { // the first value replaces the default, and the others add to it
			*p = nil
		}
		*p, o.given = append(*p, text), true
	default:
		o.field.SetZero()
		d := yaml.NewDecoder(strings.NewReader(text))
		d.KnownFields(true)
		err = d.Decode(p)
		if wrong, ok := errors.AsType[*yaml.TypeError](err); ok {
			return fmt.Errorf("%s; it takes %s", ofTheText.ReplaceAllString(strings.Join(wrong.Errors, ", "), ""), o.tag.Get("help"))
		}
	}
	return err
}
