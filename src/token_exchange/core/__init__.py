"""What every layer needs. It knows neither Haiilo nor AWS."""
