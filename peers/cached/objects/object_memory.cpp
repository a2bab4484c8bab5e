#include "peers/cached/objects/object_memory.hpp"

#include <fmt/format.h>

namespace cached {
namespace {

std::string bucket_file_of(const xseg::PortSettings& port) { return port.name + ".buckets"; }

}  // namespace

void ObjectMemory::check_is_clean(const xseg::Segment& segment, const xseg::PortSettings& port) {
  if (std::ranges::count(segment.directory().dirty_files(), bucket_file_of(port)) == 0) return;
  throw xseg::Error("this port holds dirty data. Give it the --object-memory that it had.");
}

void ObjectMemory::discard(const xseg::Segment& segment, const xseg::PortSettings& port) {
  check_is_clean(segment, port);
  segment.directory().remove_file(bucket_file_of(port));
}

ObjectMemory::ObjectMemory(xseg::Segment& segment, const xseg::PortSettings& port,
                           const ObjectSettings& settings)
    : segment_(segment),
      port_(port),
      settings_(settings),
      name_(settings.file_to_flush.empty() ? bucket_file_of(port) : settings.file_to_flush),
      file_(open_file()) {
  if (settings.policy == WritePolicy::kBack && !segment.directory().has_file(name_)) {
    throw xseg::Error(fmt::format(
        "write-back needs {} MiB in /dev/shm, which has {} MiB free. Lower --object-memory or -m, "
        "or enlarge /dev/shm.",
        (file_.memory().size() >> 20) + 5, segment.directory().free_bytes() >> 20));
  }
}

BucketFile ObjectMemory::open_file() const {
  const std::string path = segment_.directory().path(name_);
  if (settings_.file_to_flush.empty()) {
    const Shape shape = settings_.shape();
    if (segment_.directory().has_file(name_)) {
      BucketFile::check_shape(segment_.directory().open_file(name_).get(), shape, path);
    }
    return {segment_.provide_file(name_, BucketFile::bytes_for(shape)), shape, path};
  }
  xseg::Directory::check_name("file", name_, NAME_MAX);
  xseg::Fd fd = segment_.directory().open_file(name_);
  const Shape shape = BucketFile::shape_of(fd.get(), path);
  return {std::move(fd), shape, path};
}

Depot& ObjectMemory::acquire(unsigned partitions, bool forgets) {
  file_.acquire(segment_.control().hash_seed, settings_.policy);
  if (forgets) ++file_.header().epoch;
  background_ = std::jthread(
      [this](const std::stop_token& stop) { xseg::bring_in(file_.memory(), {}, stop); });
  Depot::Settings settings = settings_.depot;
  settings.may_write_back = segment_.directory().has_file(name_);
  return depot_.emplace(file_, settings, port_.threads, [this, partitions](std::string_view name) {
    return xseg::thread_for(segment_.hash(name), partitions, port_.threads);
  });
}

void ObjectMemory::close() {
  background_ = {};
  if (!settings_.file_to_flush.empty() && file_.header().start.dirty_bytes == 0) {
    segment_.directory().remove_file(name_);
  }
  file_.release();
}

}  // namespace cached
