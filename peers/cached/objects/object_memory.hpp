#pragma once

#include <thread>

#include "peers/cached/objects/object_settings.hpp"

namespace cached {

// One run's object cache, from its flags to its Depot. The calls come in this order, and all but
// the last may throw xseg::Error.
class ObjectMemory {
 public:
  // For a run with no object cache, whose writes go around what an earlier one left.
  static void check_is_clean(const xseg::Segment& segment, const xseg::PortSettings& port);
  static void discard(const xseg::Segment& segment, const xseg::PortSettings& port);

  // It changes nothing that a run which is still serving has.
  ObjectMemory(xseg::Segment& segment, const xseg::PortSettings& port,
               const ObjectSettings& settings);

  // `partitions` are the port's. `forgets` drops all that is not dirty.
  Depot& acquire(unsigned partitions, bool forgets);
  void close();

 private:
  BucketFile open_file() const;

  xseg::Segment& segment_;
  const xseg::PortSettings& port_;
  const ObjectSettings& settings_;
  std::string name_;
  BucketFile file_;
  std::optional<Depot> depot_;
  std::jthread background_;
};

}  // namespace cached
