//go:build cgo

#include <stdlib.h>

#include "tsink.h"

#ifdef _WIN32
__declspec(dllexport)
#endif
void tsink_free(void *data) { free(data); }
