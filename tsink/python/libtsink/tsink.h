// The C interface between the Python package and the engine. It is private: the two
// are built together. Package bridge says what the buffers hold.

#include <stddef.h>
#include <stdint.h>

typedef struct {
	void *data;
	size_t size;
} tsink_buffer;

// tsink_start begins a call under an ID of the caller's choice. The request's buffers
// must stay as they are until tsink_wait has returned 1.
void tsink_start(uint64_t call, tsink_buffer *request);

// tsink_wait returns 0 if the call is still running after 50 ms. Otherwise it fills the
// reply, whose buffers the caller frees, and returns 1. With cancel it first asks the
// call to stop.
int tsink_wait(uint64_t call, int cancel, tsink_buffer *reply);

// tsink_free does not enter Go, so it is safe in a forked child.
void tsink_free(void *data);
