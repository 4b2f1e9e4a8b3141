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
// bool, number, time.Duration, Size or []string. A value of any other type, such as a
// map of structs, is written in YAML wherever it is given.
package settings

import (
	"errors"
	"fmt"
	"reflect"
	"strconv"
	"strings"
	"time"

	"github.com/alecthomas/units"
	"github.com/prometheus/common/model"
	"github.com/spf13/pflag"
	"go.yaml.in/yaml/v3"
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

// Bind defines a flag for each option of the struct that config points to.
func Bind(flags *pflag.FlagSet, config any) {
	for _, o := range options(config) {
		flag := flags.VarPF(o, o.name, "", o.tag.Get("help"))
		flag.DefValue = o.tag.Get("default")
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
	switch o.field.Interface().(type) {
	case time.Duration:
		return "duration"
	case Size:
		return "size"
	case []string:
		return "text"
	}
	switch o.field.Kind() {
	case reflect.Map, reflect.Slice, reflect.Pointer:
		return structured
	default:
		return o.field.Kind().String()
	}
}

func (o *option) String() string {
	if o.field.IsZero() {
		return ""
	}
	return fmt.Sprint(o.field.Interface())
}

func (o *option) Set(text string) (err error) {
	switch p := o.field.Addr().Interface().(type) {
	case *string:
		*p = text
	case *bool:
		if *p, err = strconv.ParseBool(text); err != nil {
			return errors.New("not true or false")
		}
	case *int:
		if *p, err = strconv.Atoi(text); err != nil {
			return errors.New("not a whole number")
		}
	case *time.Duration:
		*p, err = parseDuration(text)
	case *Size:
		err = p.UnmarshalText([]byte(text))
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
	}
	return err
}

func parseDuration(text string) (time.Duration, error) {
	if d, err := time.ParseDuration(text); err == nil {
		return d, nil
	}
	d, err := model.ParseDuration(text)
	if err != nil {
		return 0, errors.New("not a duration like 90s, 2h30m or 7d")
	}
	return time.Duration(d), nil
}

// UnmarshalText parses a size.
func (s *Size) UnmarshalText(text []byte) error {
	n, err := strconv.ParseInt(string(text), 10, 64)
	if err != nil {
		if n, err = units.ParseStrictBytes(string(text)); err != nil {
			return errors.New("not a size like 4096, 64MiB or 1.5GB")
		}
	}
	*s = Size(n)
	return nil
}
