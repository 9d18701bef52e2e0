namespace AsyncDb.Worker.Drivers;

/// <summary>A column as <c>describe</c> reports it. Null stands for what the database does not say.</summary>
internal sealed record ColumnDetails(string Name, string Type, bool? Nullable, int? Precision, int? Scale);
