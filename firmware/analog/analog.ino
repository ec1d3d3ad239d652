// Sends the readings of an analog input to bldaemon, as frames. Connect the noise source to A0.
//
// The readings go as they are, with no averaging or whitening, so that the health tests see the
// circuit itself. They are evenly spaced, since under hum an uneven step would pass for noise. So
// a frame leaves a few bytes at a time, while the next one fills.

#ifdef __AVR__
const uint8_t WIDTH = 10;  // bits in a reading
#else
const uint8_t WIDTH = 12;
#endif
const uint32_t BAUD = 115200;
// Microseconds between readings. An Uno takes 112 to read and about 50 to send, and the line has
// room to spare. A board that is too slow for it sends nothing.
const uint32_t PERIOD = 200;

const uint8_t VERSION = 1, END = 0xC0, ESC = 0xDB, ESCAPED_END = 0xDC, ESCAPED_ESC = 0xDD;
const uint16_t READINGS = 128, HEADER = 6, BODY = HEADER + READINGS * WIDTH / 8;
const uint16_t CRC_END = BODY + 4;

uint8_t frames[2][BODY], filling = 0;
uint16_t readings = 0;        // in the frame that is filling
uint32_t first = 0;           // the index of its first reading
uint16_t sent = CRC_END + 1;  // bytes of the other frame, with its CRC and its END
uint32_t crc, due;

void sendEscaped(uint8_t value) {
  if (value == END || value == ESC) {
    Serial.write(ESC);
    value = value == END ? ESCAPED_END : ESCAPED_ESC;
  }
  Serial.write(value);
}

void sendNextByte() {
  if (sent < BODY) {
    uint8_t value = frames[!filling][sent];
    crc ^= value;  // This is CRC-32, as zlib has it.
    for (uint8_t i = 0; i < 8; i++) crc = crc & 1 ? crc >> 1 ^ 0xEDB88320UL : crc >> 1;
    sendEscaped(value);
  } else if (sent < CRC_END) {
    sendEscaped(~crc);
    crc >>= 8;
  } else if (sent == CRC_END) {
    Serial.write(END);
  } else {
    return;
  }
  sent++;
}

void store(uint16_t reading) {
  uint8_t *frame = frames[filling];
  uint16_t place = readings * WIDTH;
  uint8_t *target = frame + HEADER + place / 8, used = place % 8;
  uint16_t both = reading << used;  // A reading of 10 or 12 bits lies in two bytes.
  target[0] = (used ? target[0] : 0) | both;
  target[1] = both >> 8;
  if (++readings < READINGS) return;

  frame[0] = VERSION;
  frame[1] = WIDTH;
  for (uint8_t i = 0; i < 4; i++) frame[2 + i] = first >> 8 * i;
  first += READINGS;
  filling = !filling;
  readings = sent = 0;
  crc = 0xFFFFFFFFUL;
}

void setup() {
#ifndef __AVR__
  analogReadResolution(WIDTH);
#endif
  Serial.begin(BAUD);
  analogRead(A0);     // The first reading takes longer.
  Serial.write(END);  // This ends whatever the board printed as it booted.
  due = micros();
}

void loop() {
  due += PERIOD;
  int32_t late;
  while ((late = micros() - due) < 0) continue;
  if ((uint32_t)late >= PERIOD) {
    // Readings were missed. The frame is dropped, and the index of the next tells the host.
    first += readings + late / PERIOD;
    due += late / PERIOD * PERIOD;
    readings = 0;
  }
  store(analogRead(A0));
  sendNextByte();
  sendNextByte();
}
