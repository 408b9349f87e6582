// The API reference, by Swagger UI.

const MOST_ALTERNATIVES = 10;

/** Swagger UI writes out every reference, which for the functions of a term would freeze the page for ten seconds. */
function withLongChoicesByName(_, schema) {
  if (!(schema?.discriminator && schema.oneOf?.length > MOST_ALTERNATIVES)) return schema;
  const { propertyName, mapping } = schema.discriminator;
  const names = schema.oneOf.map(({ $ref }) => $ref.split("/").at(-1));
  const description = `One of these, whose fields are under Schemas below: ${names.join(", ")}.`;
  return {
    type: "object",
    description,
    properties: { [propertyName]: { type: "string", enum: Object.keys(mapping) } },
  };
}

const spec = JSON.parse(await (await fetch("openapi.json")).text(), withLongChoicesByName);
// The default validator is another site.
SwaggerUIBundle({ spec, dom_id: "#swagger-ui", deepLinking: true, validatorUrl: null });
