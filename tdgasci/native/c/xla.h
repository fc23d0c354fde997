// The part of XLA's foreign function interface that the kernel uses, in version 0.3 of its binary layout.
//
// These declarations spare the build a dependency on jaxlib. tests/native/test_library.py checks their offsets against
// the header of the installed jaxlib, and XLA itself refuses a version that it no longer serves.
#pragma once
#include <stddef.h>
#include <stdint.h>

enum { XLA_MAJOR = 0, XLA_MINOR = 3 };
enum { XLA_INT32 = 4, XLA_FLOAT64 = 12 };
enum { XLA_METADATA = 1, XLA_INVALID_ARGUMENT = 3 };

typedef struct { size_t size; void *extension; int major, minor; } XlaVersion;
typedef struct { size_t size; XlaVersion version; uint32_t traits; } XlaMetadata;
typedef struct { size_t size; int type; void *next; XlaMetadata *metadata; } XlaExtension;
typedef struct { size_t size; void *extension; const char *message; int code; } XlaError;
typedef struct { size_t size; void *extension; XlaVersion version; void *internal; void *(*error)(XlaError *); } XlaApi;
typedef struct { size_t size; void *extension; int type; void *data; int64_t rank; int64_t *shape; } XlaArray;
typedef struct { size_t size; void *extension; int64_t count; int *kinds; XlaArray **arrays; } XlaArrays;
typedef struct {
    size_t size;
    XlaExtension *extension;
    const XlaApi *api;
    void *context;
    int stage;
    XlaArrays arguments, results;
} XlaCall;

// When XLA registers a function, it calls it once to ask for its version. Answer that call, and return whether it was.
static inline int answered_version(XlaCall *call) {
    if (!call->extension || call->extension->type != XLA_METADATA) return 0;
    call->extension->metadata->version = (XlaVersion){sizeof(XlaVersion), NULL, XLA_MAJOR, XLA_MINOR};
    call->extension->metadata->traits = 0;
    return 1;
}

// Return what a function gives back to XLA: NULL, or an error with this message.
static inline void *outcome(XlaCall *call, const char *message) {
    XlaError error = {offsetof(XlaError, code) + sizeof(int), NULL, message, XLA_INVALID_ARGUMENT};
    return message ? call->api->error(&error) : NULL;
}
