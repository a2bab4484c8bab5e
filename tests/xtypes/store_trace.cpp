#include "tests/xtypes/store_trace.hpp"

#include <sys/mman.h>
#include <ucontext.h>

#include <algorithm>
#include <csignal>
#include <cstdint>
#include <cstdlib>
#include <cstring>

namespace xtypes {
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

}  // namespace

// The signals come only from stores to the memory, never from inside malloc, so the handlers may
// allocate.
class StoreTrace::Recorder {
 public:
  Recorder(StoreTrace& trace, std::span<std::byte> memory)
      : trace_(trace), memory_(memory), seen_(trace.before_) {
    current = this;
    struct sigaction action {};
    action.sa_flags = SA_SIGINFO;
    action.sa_sigaction = [](int, siginfo_t* info, void* context) {
      current->on_fault(static_cast<std::byte*>(info->si_addr), context);
    };
    ::sigaction(SIGSEGV, &action, &old_fault_);
    action.sa_sigaction = [](int, siginfo_t*, void* context) { current->on_step(context); };
    ::sigaction(SIGTRAP, &action, &old_trap_);
    ::mprotect(memory_.data(), memory_.size(), PROT_READ);
  }
  Recorder(const Recorder&) = delete;
  Recorder& operator=(const Recorder&) = delete;
  ~Recorder() {
    ::mprotect(memory_.data(), memory_.size(), PROT_READ | PROT_WRITE);
    ::sigaction(SIGSEGV, &old_fault_, nullptr);
    ::sigaction(SIGTRAP, &old_trap_, nullptr);
    current = nullptr;
  }

 private:
  void on_fault(const std::byte* address, void* context) {
    if (address < memory_.data() || address >= memory_.data() + memory_.size()) {
      ::sigaction(SIGSEGV, &old_fault_, nullptr);  // It is a real one, and will come again.
      return;
    }
    const size_t page = static_cast<size_t>(address - memory_.data()) / kPage * kPage;
    ::mprotect(&memory_[page], kPage, PROT_READ | PROT_WRITE);
    open_pages_.push_back(page);
    instruction_ = set_stepping(context, true);
  }

  void on_step(void* context) {
    // A string instruction traps after each byte.
    if (set_stepping(context, true) == instruction_ && ++repeats_ % 509 != 0) return;
    set_stepping(context, false);
    const size_t words = trace_.words_.size();
    for (const size_t page : open_pages_) {
      note_changes(page, kPage);
      ::mprotect(&memory_[page], kPage, PROT_READ);
    }
    open_pages_.clear();
    if (trace_.words_.size() != words) trace_.ends_.push_back(trace_.words_.size());
  }

  void note_changes(size_t at, size_t bytes) {
    if (std::memcmp(&memory_[at], &seen_[at], bytes) == 0) return;
    if (bytes == sizeof(Word::bytes)) {
      std::memcpy(&seen_[at], &memory_[at], bytes);
      std::memcpy(trace_.words_.emplace_back(Word{at, {}}).bytes.data(), &seen_[at], bytes);
      return;
    }
    for (size_t part = at; part < at + bytes; part += bytes / 8) note_changes(part, bytes / 8);
  }

  static inline Recorder* current = nullptr;

  StoreTrace& trace_;
  std::span<std::byte> memory_;
  std::vector<std::byte> seen_;
  std::vector<size_t> open_pages_;
  uintptr_t instruction_ = 0;
  size_t repeats_ = 0;
  struct sigaction old_fault_ {};
  struct sigaction old_trap_ {};
};

StoreTrace::StoreTrace(std::span<std::byte> memory, const std::function<void()>& act)
    : before_(memory.begin(), memory.end()) {
  const Recorder recorder(*this, memory);
  act();
}

void StoreTrace::replay(
    const std::function<bool(size_t, std::span<const std::byte>)>& visit) const {
  std::vector<std::byte> state = before_;
  size_t word = 0;
  for (size_t store = 0; visit(store, state) && store < stores(); ++store) {
    for (; word < ends_[store]; ++word) {
      std::ranges::copy(words_[word].bytes, &state[words_[word].offset]);
    }
  }
}

}  // namespace xtypes
