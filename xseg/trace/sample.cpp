#include "xseg/trace/sample.hpp"

#include "xseg/os/error.hpp"

namespace xseg {

bool Sample::push_to(TraceFile::Queue& queue) const {
  std::array<char, sizeof(Sample)> bytes;
  char* end = std::copy_n(reinterpret_cast<const char*>(&head), sizeof head, bytes.data());
  end = std::copy_n(reinterpret_cast<const char*>(stops.data()),
                    head.stop_count * sizeof(SampleStop), end);
  end = std::copy_n(key.data(), head.key_size, end);
  const auto size = static_cast<size_t>(end - bytes.data());
  return queue.write_available() >= size && queue.push(bytes.data(), size) == size;
}

bool Sample::pop_from(TraceFile::Queue& queue) {
  if (queue.read_available() == 0) return false;
  const auto pop = [&](void* target, size_t size) {
    return queue.pop(static_cast<char*>(target), size) == size;
  };
  if (!pop(&head, sizeof head) || head.stop_count > stops.size() || head.key_size > key.size() ||
      !pop(stops.data(), head.stop_count * sizeof(SampleStop)) || !pop(key.data(), head.key_size)) {
    throw Error("the segment's trace file is damaged");
  }
  return true;
}

}  // namespace xseg
