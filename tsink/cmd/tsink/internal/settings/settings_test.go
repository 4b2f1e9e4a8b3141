package settings

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/spf13/pflag"
)

type quota struct{ Series int }

type config struct {
	Listen string `key:"listen" default:":80"`
	Admin  bool   `key:"enable-admin"`
	Disk   struct {
		Limit Size          `key:"limit" default:"1KiB" check:"positive"`
		Keep  time.Duration `key:"keep-for"`
	} `key:"disk"`
	Peers   []string         `key:"peer" default:"self"`
	Tenants map[string]quota `key:"tenants"`
	Salvage bool
}

func load(args []string, env map[string]string, document string) (c config, err error) {
	Defaults(&c)
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	Bind(flags, &c)
	flags.String("config", "", "")
	flags.String("other", "", "")
	flags.BoolVar(&c.Salvage, "salvage", false, "")
	for _, step := range []func() error{
		func() error { return flags.Parse(args) },
		func() error { return LoadEnv(flags, func(name string) string { return env[name] }) },
		func() error { return LoadYAML(flags, "c.yaml", []byte(document)) },
		func() error { return Check(&c) },
	} {
		if err := step(); err != nil {
			return c, err
		}
	}
	return c, nil
}

func TestFlagsVariablesAndKeysSayTheSame(t *testing.T) {
	want := config{Listen: ":80", Admin: true, Peers: []string{"a", "b"}, Tenants: map[string]quota{"x": {5}}}
	want.Disk.Limit, want.Disk.Keep = 1_500_000, 48*time.Hour
	for name, way := range map[string]struct {
		args     []string
		env      map[string]string
		document string
	}{
		"flags": {args: []string{"--enable-admin", "--disk-limit=1.5MB", "--disk-keep-for=2d", "--peer=a", "--peer=b", "--tenants={x: {series: 5}}"}},
		"variables": {env: map[string]string{"TSINK_ENABLE_ADMIN": "1", "TSINK_DISK_LIMIT": "1500000", "TSINK_DISK_KEEP_FOR": "48h",
			"TSINK_PEER": "a\nb", "TSINK_TENANTS": "x:\n  series: 5"}},
		"nested keys": {document: "enable_admin: true\ndisk:\n  limit: 1.5MB\n  keep-for: 2d\npeer: [a, b]\ntenants:\n  x: {series: 5}"},
		"flat keys":   {document: "enable-admin: true\ndisk-limit: 1.5MB\ndisk_keep_for: 2d\npeer: [a, b]\ntenants: {x: {series: 5}}"},
	} {
		if got, err := load(way.args, way.env, way.document); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s give %+v (%v)", name, got, err)
		}
	}
}

func TestAFlagBeatsAVariableWhichBeatsTheFile(t *testing.T) {
	c, err := load([]string{"--listen=flag"}, map[string]string{"TSINK_LISTEN": "env", "TSINK_PEER": "env"}, "listen: file\npeer: file\ndisk-limit: 7")
	if err != nil || c.Listen != "flag" || !reflect.DeepEqual(c.Peers, []string{"env"}) || c.Disk.Limit != 7 {
		t.Errorf("%+v (%v)", c, err)
	}
}

func TestAFaultInTheFileIsNamedWithItsLine(t *testing.T) {
	for document, want := range map[string]string{
		"listen: a\nlisen: b":             `c.yaml:2: unknown option "lisen"`,
		"disk:\n  size: 1":                `c.yaml:2: unknown option "disk-size"`,
		"nothing: {}":                     `unknown option "nothing"`,
		"disk-limit: 1\ndisk: {limit: 2}": "c.yaml:2: disk-limit is given twice",
		"disk-limit: lots":                "c.yaml:1: disk-limit: not a size",
		"disk-limit: 0":                   "disk-limit must be more than 0",
		"disk-keep-for: -1s":              "not a duration",
		"listen: {a: b}":                  "plain value",
		"listen:":                         "has no value",
		"listen: “a”":                     "curly quotes",
		"other: [a, b]":                   "other: takes one value",
		"config: more.yaml":               `unknown option "config"`,
		"peer: &a [*a]":                   "contains itself",
		"\ntenants: {x: {seires: 5}}":     "c.yaml:2: tenants: field seires not found; it takes",
		"listen: [a, b]":                  "one value",
		"- a":                             "not a map",
		"listen: a\n---\nlisten: b":       "more than one",
	} {
		if _, err := load(nil, nil, document); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v, want %s", document, err, want)
		}
	}
}

func TestWhatEditorsLeaveInAFileIsNamed(t *testing.T) {
	for document, want := range map[string]string{
		"listen: a\npeer: gr\xf6\xdfe\n":     "line 2 is not UTF-8",
		"disk:\n\tlimit: 1\n":                "line 2 is indented with a tab",
		"peer: a\nlisten:\u00a0a\nb: c\n":    "line 2 has a no-break space",
		"```yaml\nenable-admin: true\n```\n": "line 1 is a Markdown fence",
	} {
		if _, err := load(nil, nil, document); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", document, err, want)
		}
	}
}

func TestASectionMayBeEmpty(t *testing.T) {
	if c, err := load(nil, nil, "disk:\n  # limit: 2KiB\ntenants:\n  # x: {series: 5}\n"); err != nil || c.Disk.Limit != 1024 {
		t.Errorf("got %+v, %v", c, err)
	}
}

func TestAnEmptyListIsNotTheDefault(t *testing.T) {
	if c, err := load(nil, nil, "peer: []"); err != nil || len(c.Peers) != 0 {
		t.Errorf("got %+v, %v", c, err)
	}
}

func TestAliasesAndYAMLsWordsForTruthAreUnderstood(t *testing.T) {
	c, err := load(nil, nil, "disk: {limit: &n 5}\ntenants: {007: &q {series: *n}, y: *q}\nenable-admin: Yes\nsalvage: on")
	if err != nil || c.Tenants["007"].Series != 5 || c.Tenants["y"].Series != 5 || !c.Admin || !c.Salvage {
		t.Errorf("got %+v, %v", c, err)
	}
}
