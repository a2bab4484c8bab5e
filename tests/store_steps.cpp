#include "tests/store_steps.hpp"

#include <sys/mman.h>
#include <ucontext.h>

#include <algorithm>
#include <csignal>
#include <cstdint>
#include <cstdlib>

namespace {

constexpr size_t kPage = 4096;

// Sets whether the interrupted code traps after each instruction, and returns where it is.
uintptr_t set_stepping([[maybe_unused]] void* context, [[maybe_unused]] bool steps) {
#ifdef __x86_64__
  constexpr greg_t kTrapFlag = 0x100;
  greg_t* const registers = static_cast<ucontext_t*>(context)->uc_mcontext.gregs;
  registers[REG_EFL] = (registers[REG_EFL] & ~kTrapFlag) | (steps ? kTrapFlag : 0);
  return static_cast<uintptr_t>(registers[REG_RIP]);
#else
  std::abort();
#endif
}

void protect(const Ranges& memory, int access) {
  for (const std::span<std::byte> range : memory) ::mprotect(range.data(), range.size(), access);
}

class Stepper {
 public:
  // `access` is what the code may do without a step.
  Stepper(const Ranges& memory, int access, const std::function<void(const Ranges&)>& on_step)
      : memory_(memory), access_(access), on_step_(on_step) {
    current = this;
    struct sigaction action {};
    action.sa_flags = SA_SIGINFO;
    action.sa_sigaction = [](int, siginfo_t* info, void* context) {
      current->on_fault(static_cast<std::byte*>(info->si_addr), context);
    };
    ::sigaction(SIGSEGV, &action, &old_fault_);
    action.sa_sigaction = [](int, siginfo_t*, void* context) { current->on_step(context); };
    ::sigaction(SIGTRAP, &action, &old_trap_);
    protect(memory_, access_);
  }
  Stepper(const Stepper&) = delete;
  Stepper& operator=(const Stepper&) = delete;
  ~Stepper() {
    protect(memory_, PROT_READ | PROT_WRITE);
    ::sigaction(SIGSEGV, &old_fault_, nullptr);
    ::sigaction(SIGTRAP, &old_trap_, nullptr);
    current = nullptr;
  }

 private:
  void on_fault(const std::byte* address, void* context) {
    const auto range = std::ranges::find_if(memory_, [&](std::span<std::byte> each) {
      return address >= each.data() && address < each.data() + each.size();
    });
    if (range == memory_.end()) {
      ::sigaction(SIGSEGV, &old_fault_, nullptr);  // It is a real one, and will come again.
      return;
    }
    const size_t page = static_cast<size_t>(address - range->data()) / kPage * kPage;
    open_pages_.emplace_back(range->data() + page, kPage);
    protect(open_pages_, PROT_READ | PROT_WRITE);
    instruction_ = set_stepping(context, true);
  }

  void on_step(void* context) {
    // A string instruction traps after each byte.
    if (set_stepping(context, true) == instruction_ && ++repeats_ % 509 != 0) return;
    set_stepping(context, false);
    on_step_(open_pages_);
    protect(open_pages_, access_);
    open_pages_.clear();
  }

  static inline Stepper* current = nullptr;

  const Ranges& memory_;
  int access_;
  const std::function<void(const Ranges&)>& on_step_;
  Ranges open_pages_;
  uintptr_t instruction_ = 0;
  size_t repeats_ = 0;
  struct sigaction old_fault_ {};
  struct sigaction old_trap_ {};
};

}  // namespace

void step_stores(const Ranges& memory, const std::function<void()>& act,
                 const std::function<void(const Ranges&)>& on_store) {
  const Stepper stepper(memory, PROT_READ, on_store);
  act();
}

void step_accesses(const Ranges& memory, const std::function<void()>& act,
                   const std::function<void(const Ranges&)>& on_access) {
  const Stepper stepper(memory, PROT_NONE, on_access);
  act();
}
