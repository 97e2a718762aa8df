// Switching between stacks, for the emulator and the simulator: each CUDA thread is a fiber.
#include <cstddef>

#if defined(__x86_64__)
// swapcontext makes a system call at each switch, which is some thirty times slower than this.
struct Context { void* stack; };
extern "C" __attribute__((visibility("hidden"))) void switch_context(Context* from, Context* to);
asm(".text\n.globl switch_context\n.hidden switch_context\nswitch_context:\n"
    "push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15\n"
    "mov %rsp, (%rdi); mov (%rsi), %rsp\n"
    "pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp\n"
    "pop %rax; jmp *%rax\n");
static void start_context(Context* context, char* stack, size_t size, void (*entry)()) {
    void** top = (void**)(stack + size) - 2;
    *top = (void*)entry;
    context->stack = top - 6;
}
#else
#include <ucontext.h>
typedef ucontext_t Context;
static void switch_context(Context* from, Context* to) { swapcontext(from, to); }
static void start_context(Context* context, char* stack, size_t size, void (*entry)()) {
    getcontext(context);
    context->uc_stack.ss_sp = stack, context->uc_stack.ss_size = size;
    makecontext(context, entry, 0);
}
#endif
