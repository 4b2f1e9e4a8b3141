package secret

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"
)

// TestMain lets the test binary stand in for a program that prints its arguments.
func TestMain(m *testing.M) {
	if len(os.Args) > 2 && (os.Args[1] == "print" || os.Args[1] == "fail") {
		fmt.Println(strings.Join(os.Args[2:], "\n"))
		fmt.Fprintln(os.Stderr, os.Args[2])
		if os.Args[1] == "fail" {
			os.Exit(3)
		}
		return
	}
	os.Exit(m.Run())
}

func TestACommandsArgumentsPassThroughNoShellAndNoError(t *testing.T) {
	const token = "$HOME;`id`|*-is-a-token"
	got, err := Source{Command: []string{os.Args[0], "print", token}}.Read(t.Context(), minToken)
	if err != nil || len(got) != 1 || got[0] != token {
		t.Errorf("%q (%v)", got, err)
	}
	for want, command := range map[string][]string{
		"exit status 3": {os.Args[0], "fail", token},
		"has a space":   {os.Args[0], "print", token + " x"},
		"cannot start":  {os.Args[0] + " print " + token},
	} {
		if _, err := (Source{Command: command}).Read(t.Context(), minToken); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), token) {
			t.Errorf("want %s: %v", want, err)
		}
	}
}

func TestALaterRotationShortensAnOverlapAndNeverLengthensIt(t *testing.T) {
	var r rotating[string]
	at := func(second int64) time.Time { return time.Unix(second, 0) }
	check := func(second int64, want string) {
		t.Helper()
		valid := ""
		for _, h := range r.all() {
			if h.validAt(at(second)) {
				valid += h.value
			}
		}
		if valid != want {
			t.Errorf("at %d %q are valid, want %q", second, valid, want)
		}
	}
	r.replace([]string{"a"}, at(1))
	r.replace([]string{"b"}, at(300))
	r.replace([]string{"c"}, at(400))
	check(299, "cba")
	check(300, "cb")
	r.replace([]string{"c"}, at(350))
	check(350, "c")
	r.replace([]string{"c", "a"}, at(360))
	check(9999, "ca")
}
