"""The Modbus master: the line, the devices on it, and the tools for commissioning them."""
