package refusal

import (
	"errors"
	"slices"
	"testing"

	"github.com/tsink/tsink-go/tsink"
)

func TestRefusalsComeInTheOrderOfTheCallersRows(t *testing.T) {
	own := []tsink.Refusal{{Index: 2, Err: tsink.ErrInvalid}}
	inner := []tsink.Refusal{{Index: 1, Err: tsink.ErrType}, {Index: 3, Err: tsink.ErrFuture}}
	result, err := Report(tsink.Result{Stored: 2}, Remap(own, inner, []int{0, 1, 3, 4}))
	want := []tsink.Refusal{{Index: 1, Err: tsink.ErrType}, {Index: 2, Err: tsink.ErrInvalid}, {Index: 4, Err: tsink.ErrFuture}}
	refused, ok := errors.AsType[*tsink.RefusedError](err)
	if !ok || refused.Stored != 2 || !slices.Equal(refused.Refused, want) || !slices.Equal(result.Refused, want) {
		t.Errorf("got %+v, %v", result, err)
	}
	if Failed(err) || Failed(nil) || !Failed(tsink.ErrDiskFull) {
		t.Error("only an error of the whole write is a failure")
	}
	if _, err := Report(tsink.Result{Stored: 1}, nil); err != nil {
		t.Errorf("without refusals: %v", err)
	}
}
