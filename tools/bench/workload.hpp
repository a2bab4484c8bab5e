#pragma once

#include "tools/bench/trace.hpp"
#include "tools/bench/zipf.hpp"
#include "xseg/command.hpp"

namespace bench {

// Ops, and how often each is drawn.
class Mix {
 public:
  // Such as "get" or "get:9,set:1". Throws UsageError.
  static Mix parse(std::string_view text);

  bool has(xseg::Op op) const;
  bool has_any(bool (*is_sought)(xseg::Op)) const;
  xseg::Op op_for(uint64_t random) const {
    const uint32_t point = scaled(random, ends_.back());
    size_t place = 0;
    for (const uint32_t end : ends_) place += point >= end ? 1 : 0;
    return kOps[place];
  }

 private:
  static constexpr std::array kOps{xseg::Op::kGet,        xseg::Op::kSet,  xseg::Op::kDelete,
                                   xseg::Op::kPing,       xseg::Op::kRead, xseg::Op::kWrite,
                                   xseg::Op::kFlushObject};

  std::array<uint32_t, kOps.size()> ends_{};  // Running sums of the weights.
};

enum class Pattern : uint8_t { kSequential, kUniform, kZipf, kTrace };

struct Step {
  bool operator==(const Step&) const = default;

  xseg::Op op;
  uint32_t key;  // Below the workload's `keys()`. A ping has one too, which is not sent.
};

// "bench:" and ten digits.
class KeyName {
 public:
  explicit KeyName(uint32_t number) {
    for (size_t i = text_.size(); number != 0; number /= 10)
      text_[--i] = static_cast<char>('0' + number % 10);
  }
  std::string_view view() const { return {text_.data(), text_.size()}; }

 private:
  std::array<char, 16> text_{'b', 'e', 'n', 'c', 'h', ':', '0', '0',
                             '0', '0', '0', '0', '0', '0', '0', '0'};
};

// An endless sequence of requests. Each depends only on the seed and its position, so the sequence
// is the same however threads share it out.
class Workload {
 public:
  Workload(const Mix& mix, Pattern pattern, uint32_t keys, uint64_t seed);
  Workload(const Mix& mix, Trace trace, uint64_t seed);

  // One op on each key in turn.
  Workload sweep(std::string_view op) const;

  const Mix& mix() const { return mix_; }
  uint32_t keys() const { return keys_; }
  // The number in a key's name.
  uint32_t number_of(uint32_t key) const { return trace_.keys.empty() ? key : trace_.keys[key]; }
  Step at(uint64_t position) const {
    return {mix_.op_for(random_at(op_seed_, position)), key_at(position)};
  }

 private:
  uint32_t key_at(uint64_t position) const {
    if (pattern_ == Pattern::kUniform) return scaled(random_at(key_seed_, position), keys_);
    if (pattern_ == Pattern::kZipf) return zipf_.key_for(random_at(key_seed_, position));
    if (pattern_ == Pattern::kTrace) return trace_.requests[position % trace_.requests.size()];
    return static_cast<uint32_t>(position % keys_);
  }

  Mix mix_;
  Pattern pattern_;
  uint32_t keys_;
  uint64_t op_seed_;
  uint64_t key_seed_;
  Zipf zipf_;
  Trace trace_;
};

}  // namespace bench
