// Command tsink imports, queries, exports and looks after tsink stores.
//
// This package is flags and wiring: one file a command, listed in root.go, with
// the options of the store in store.go. Results go to standard output and all
// else to standard error. The exit status is 0 on success, 1 on failure or any
// refused row, and 2 on misuse.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"
	_ "time/tzdata" // --zone must work where the system has no zone files

	"github.com/spf13/cobra"

	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/render"
)

const (
	exitFailure = 1
	exitMisuse  = 2
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// The first signal lets the store close; a second one ends the process.
	context.AfterFunc(ctx, stop)
	os.Exit(run(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

func run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	root := rootCommand()
	root.SetArgs(append([]string{}, args...)) // nil would make cobra read os.Args
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)
	addCompletion(root) // its scripts go to the writer that is set by now
	// Whatever cobra refuses before a command starts is misuse.
	started := false
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		err := errors.Join(cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups())
		started = err == nil
		return err
	}
	cmd, err := root.ExecuteContextC(ctx)
	switch {
	case err == nil:
		return 0
	case !started || errors.As(err, new(usageError)):
		fmt.Fprintf(stderr, "tsink: %s\nSee '%s --help'.\n", render.PrintableLines(err.Error()), cmd.CommandPath())
		return exitMisuse
	case ctx.Err() != nil && errors.Is(err, ctx.Err()):
		fmt.Fprintln(stderr, "tsink: interrupted")
	default:
		fmt.Fprintf(stderr, "tsink: %s\n", render.PrintableLines(explain(err)))
	}
	return exitFailure
}

// usageError is a mistake in the command line.
type usageError struct{ error }

func misuse(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }
