// Stops the Balboa's motors when the Raspberry Pi dies or the I2C bus hangs.
//
// Copy this file beside Pololu's BalboaRPiSlaveDemo.ino, and add to the sketch:
//
//     #include "SigiWatchdog.h"                  // below the other includes
//     SigiWatchdog watchdog;
//
//     watchdog.guard(slave.buffer, millis());    // in loop(), right after slave.updateBuffer()
//
// Sigi changes one spare byte of the buffer every 10 or 20 ms. The watchdog sleeps until it sees
// the first change, so programs that know nothing of it work as before, up to the first run of Sigi.

#pragma once

#include <stdint.h>

class SigiWatchdog {
 public:
  static const uint8_t timeoutMs = 80;
  // notes[12] is byte 37 of the buffer: hardware.board.layout.heartbeat in robot.yaml.
  static const uint8_t heartbeatNote = 12;

  // Returns whether the motors may run.
  bool allows(uint8_t heartbeat, uint32_t nowMs) {
    if (heartbeat != heartbeat_) {
      heartbeat_ = heartbeat;
      heardAtMs_ = nowMs;
      state_ = Fed;
    } else if (state_ == Fed && static_cast<uint32_t>(nowMs - heardAtMs_) > timeoutMs) {
      state_ = Expired;  // kept, or the clock's wrap after 49 days would start the motors
    }
    return state_ != Expired;
  }

  // Clears the commands in the buffer itself, so that old ones do not return with the heartbeat.
  template <class Buffer>
  void guard(Buffer& buffer, uint32_t nowMs) {
    // While a tune plays, the byte is a note and not a heartbeat.
    if (buffer.playNotes && state_ == Asleep) heartbeat_ = buffer.notes[heartbeatNote];
    if (!allows(buffer.notes[heartbeatNote], nowMs)) {
      buffer.leftMotor = 0;
      buffer.rightMotor = 0;
    }
  }

 private:
  enum State : uint8_t { Asleep, Fed, Expired };
  State state_ = Asleep;
  uint8_t heartbeat_ = 0;
  uint32_t heardAtMs_ = 0;
};
